/** A user's check as pages see it, and what the site does about a flag. */
import type { AuthContext, Session, User } from 'better-auth';
import { createAuthMiddleware } from 'better-auth/api';
import type { LaterCheck, Site, UserOptions } from '../../src/client/api.js';
import { type Holder, standingOf } from './address-proof.js';
import type { Plugin } from './options.js';
import { codeOf } from './problems.js';
import { changeRequired } from './refusals.js';
import { named } from './requests.js';

const DAY_MS = 86_400_000;

export interface UserCheck extends LaterCheck {
  /** With the verdict `reused`: what a page is to do now. `require` comes only once the grace is over. */
  readonly action?: 'ignore' | 'warn' | 'require';
  /** When the grace ends, in ISO 8601, on a site that requires a change. */
  readonly changeBy?: string;
}

interface Shown {
  readonly check: LaterCheck;
  readonly whose: UserOptions;
}

async function readShown(site: Site, user: Holder, mayBeEarlier: boolean): Promise<Shown> {
  const own = { whose: named(user), check: await site.lastCheck(user.email, named(user)) };
  const { state, verdict } = own.check;
  if (!mayBeEarlier || verdict || (state !== 'none' && state !== 'offered')) return own;
  const check = await site.lastCheck(user.email);
  return check.verdict === 'reused' || check.code || (state === 'none' && check.state !== 'none')
    ? { whose: {}, check }
    : own;
}

/** The user's own check, or the one that release 2 kept for the address, until a login takes that over. */
export async function shownTo(plugin: Plugin, context: AuthContext, user: Holder): Promise<Shown> {
  const nothing = { whose: named(user), check: { state: 'none' } } as const;
  const account = await context.internalAdapter.findCredentialAccount(user.id);
  if (!account) return nothing;
  // The page that follows a login should see its offer.
  const login = plugin.logins.get(account.password ?? '');
  if (login) await plugin.patience.briefly(login);
  const { isProved, mayBeEarlier } = await standingOf(context, user, account);
  return plugin.patience
    .within(readShown(plugin.site, user, isProved || mayBeEarlier))
    .catch((error: unknown) => (codeOf(error) === 'invalid-account' ? nothing : Promise.reject(error)));
}

function withAction({ whenReused, graceDays }: Plugin, check: LaterCheck): UserCheck {
  if (!check.flaggedAt) return check;
  if (whenReused !== 'require') return { ...check, action: whenReused };
  const changeBy = Date.parse(check.flaggedAt) + graceDays * DAY_MS;
  return { ...check, action: Date.now() < changeBy ? 'warn' : 'require', changeBy: new Date(changeBy).toISOString() };
}

export async function checkOf(plugin: Plugin, context: AuthContext, user: Holder): Promise<UserCheck> {
  return withAction(plugin, (await shownTo(plugin, context, user)).check);
}

/** An outage of Unalike locks nobody out. */
export function mustChange(plugin: Plugin, context: AuthContext, user: Holder): Promise<boolean> {
  return checkOf(plugin, context, user).then(
    ({ action }) => action === 'require',
    (error: unknown) => (codeOf(error) ? false : Promise.reject(error)),
  );
}

/**
 * Withholds the session from the site's own pages until the password is changed. Better Auth's endpoints read it without
 * hooks, so the user can still log in and out, change the password, ask for a check, or delete the account.
 */
export function requiredChangeHook(plugin: Plugin) {
  return {
    matcher: ({ path }: { path?: string }) => plugin.whenReused === 'require' && path === '/get-session',
    handler: createAuthMiddleware(async ({ context }) => {
      const found = context.returned as { user?: User; session?: Session & { impersonatedBy?: string } } | null;
      if (!found?.user || found.session?.impersonatedBy) return;
      if (await mustChange(plugin, context, found.user)) throw changeRequired();
    }),
  };
}
