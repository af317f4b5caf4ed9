import type { AuthContext, BetterAuthOptions, User } from 'better-auth';
import { createAuthMiddleware } from 'better-auth/api';
import { type Holder, isProved, noteProof, proofNote } from './address-proof.js';
import type { UnalikeOptions } from './options.js';
import { attempt } from './problems.js';

/** An address that the user never proved may be an alias of another user's, whose set must stay. */
async function depart(options: UnalikeOptions, context: AuthContext, user: Holder, lost: 'address' | 'password') {
  const removed = attempt(options, context.logger, { step: 'remove', email: user.email }, async () => {
    const note = proofNote(context, user);
    const isOwn = !(await note.read()) || (await isProved(options, context, user));
    if (lost === 'address') await note.erase();
    if (isOwn) await options.site.remove(user.email);
  });
  await context.runInBackgroundOrAwait(removed);
}

/** Notes a new user's claim, and removes the set of one who is deleted, or who is left with no password. */
export function databaseHooks(options: UnalikeOptions, context: AuthContext): BetterAuthOptions['databaseHooks'] {
  return {
    user: {
      create: {
        async after(user) {
          if (!user || user.emailVerified) return;
          const about = { step: 'enroll', email: user.email } as const;
          await attempt(options, context.logger, about, () => noteProof(context, user, 'claimed'));
        },
      },
      delete: { after: (user) => depart(options, context, user, 'address') },
    },
    account: {
      delete: {
        async after({ providerId, userId }) {
          if (providerId !== 'credential') return;
          const user = await context.internalAdapter.findUserById(userId).catch((error: unknown) => {
            context.logger.error('Unalike failed in the step "remove".', error);
          });
          if (user) await depart(options, context, user, 'password');
        },
      },
    },
  };
}

/** Follows a user's address and `emailVerified`, at whatever endpoint they change. Database hooks are not told the old. */
export function addressChangeHook(options: UnalikeOptions) {
  return {
    matcher: () => true,
    handler: createAuthMiddleware(async ({ context, path = '' }) => {
      const original = context.internalAdapter;

      async function follow<Updated extends User | null>(
        data: Partial<User>,
        find: () => Promise<User | null | undefined>,
        update: () => Promise<Updated>,
      ): Promise<Updated> {
        const found = (data.email !== undefined || data.emailVerified) && (await find());
        if (!found) return update();
        const old = { ...found };
        const next = { id: old.id, email: data.email?.toLowerCase() ?? old.email };
        // Noted first, so that an address is never verified without its doubt.
        if (next.email !== old.email) await noteProof(context, next, path === '/verify-email' ? 'doubted' : 'claimed');
        else if (data.emailVerified && !old.emailVerified && !path.startsWith('/admin/')) {
          if ((await proofNote(context, old).read()) !== 'proved') await noteProof(context, old, 'doubted');
        }
        const updated = await update();
        if (updated && updated.email !== old.email) await depart(options, context, old, 'address');
        return updated;
      }

      context.internalAdapter = {
        ...original,
        updateUser: (id, data) =>
          follow(
            data,
            () => original.findUserById(id),
            () => original.updateUser(id, data),
          ),
        updateUserByEmail: (email, data) =>
          follow(
            data,
            async () => (await original.findUserByEmail(email))?.user,
            () => original.updateUserByEmail(email, data),
          ),
      };
    }),
  };
}
