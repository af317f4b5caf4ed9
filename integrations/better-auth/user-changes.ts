/** Follows a user's address, `emailVerified` and password account, wherever they change. */
import type { Account, AuthContext, BetterAuthOptions, User } from 'better-auth';
import { type Holder, isProved, noteProof, proofNote, type Standing, standingOf } from './address-proof.js';
import type { Departure, Departures } from './departures.js';
import type { Plugin } from './options.js';
import { currentEndpoint, named } from './requests.js';

async function departureOf(context: AuthContext, user: Holder, account: Account | null): Promise<Departure & Standing> {
  return { ...named(user), email: user.email, ...(await standingOf(context, user, account)) };
}

/** Better Auth deletes a user's accounts with the user, so the loss of a password covers both. */
export function databaseHooks(context: AuthContext, departures: Departures): BetterAuthOptions['databaseHooks'] {
  const leaving = new WeakMap<Account, Departure>();
  return {
    user: {
      delete: {
        after: ({ id, email }) =>
          proofNote(context, id, email)
            .erase()
            .catch(() => {}),
      },
    },
    account: {
      delete: {
        async before(account) {
          const user =
            account.providerId === 'credential' && (await context.internalAdapter.findUserById(account.userId));
          if (!user) return;
          const departure = await departureOf(context, user, account);
          // A user who stays may set a password again, and must not shed a doubt that way.
          if (departure.proof !== 'claimed') await proofNote(context, user.id, user.email).write(departure.proof);
          leaving.set(account, departure);
        },
        async after(account) {
          const departure = leaving.get(account);
          if (departure) await departures.record(departure);
        },
      },
    },
  };
}

/** Database hooks are not told which user is being updated, or what the address was. */
export function watchAddresses(plugin: Plugin, context: AuthContext, departures: Departures): void {
  const { internalAdapter } = context;
  const { updateUser, updateUserByEmail, findUserById, findUserByEmail } = internalAdapter;

  async function follow<Updated extends User | null>(
    data: Partial<User>,
    find: () => Promise<User | null | undefined>,
    update: () => Promise<Updated>,
  ): Promise<Updated> {
    const found = (data.email !== undefined || data.emailVerified) && (await find());
    if (!found) return update();
    const [old, endpoint] = [{ ...found }, currentEndpoint()];
    const email = data.email?.toLowerCase() ?? old.email;
    const account = await internalAdapter.findCredentialAccount(old.id);
    const departure = await departureOf(context, old, account);
    // Noted first, so that an address is never verified without its doubt.
    if (email !== old.email)
      await noteProof(context, old, endpoint?.path === '/verify-email' ? 'doubted' : 'claimed', email);
    else if (data.emailVerified && !old.emailVerified && endpoint && !endpoint.path?.startsWith('/admin/')) {
      const wasProved = await plugin.patience.within(isProved(plugin.site, context, old)).catch(() => false);
      if (!wasProved) await noteProof(context, old, 'doubted');
    }
    const updated = await update();
    if (updated && updated.email !== old.email) {
      await proofNote(context, old.id, old.email).erase();
      if (account) await departures.record(departure);
    }
    return updated;
  }

  internalAdapter.updateUser = (id, data) =>
    follow(
      data,
      () => findUserById(id),
      () => updateUser(id, data),
    );
  internalAdapter.updateUserByEmail = (email, data) =>
    follow(
      data,
      async () => (await findUserByEmail(email))?.user,
      () => updateUserByEmail(email, data),
    );
}
