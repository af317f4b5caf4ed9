import type { AuthContext, User } from 'better-auth';
import { createAuthMiddleware } from 'better-auth/api';
import type { UnalikeOptions } from './options.js';
import { attempt } from './problems.js';

const EMAIL_CHANGES = ['/change-email', '/verify-email', '/email-otp/change-email', '/admin/update-user'];

export function removeAddress(options: UnalikeOptions, context: AuthContext, email: string): Promise<void> {
  const removed = attempt(options, context.logger, { step: 'remove', email }, () => options.site.remove(email));
  return Promise.resolve(context.runInBackgroundOrAwait(removed)).then(() => {});
}

/** Removes the address that a user leaves; the next login enrols the new one. Database hooks are not told the old. */
export function emailChangeHook(options: UnalikeOptions) {
  return {
    matcher: ({ path = '' }: { path?: string }) => EMAIL_CHANGES.includes(path),
    handler: createAuthMiddleware(async ({ context }) => {
      const original = context.internalAdapter;
      async function leave<Updated extends User | null>(old: string | undefined, updated: Updated): Promise<Updated> {
        if (old && updated && updated.email !== old) await removeAddress(options, context, old);
        return updated;
      }
      context.internalAdapter = {
        ...original,
        async updateUser(id, data) {
          const old = data.email === undefined ? undefined : (await original.findUserById(id))?.email;
          return leave(old, await original.updateUser(id, data));
        },
        updateUserByEmail: async (email, data) =>
          leave(email.toLowerCase(), await original.updateUserByEmail(email, data)),
      };
    }),
  };
}
