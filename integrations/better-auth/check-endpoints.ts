/** What a page calls to show the logged-in user's check, and to act on its buttons. */
import type { GenericEndpointContext, User } from 'better-auth';
import { APIError, createAuthEndpoint, sessionMiddleware } from 'better-auth/api';
import { z } from 'zod';
import { isProved } from './address-proof.js';
import type { Plugin } from './options.js';
import { codeOf } from './problems.js';
import { tooOften, unavailable, wrongPassword } from './refusals.js';
import { localeOf, named } from './requests.js';
import { checkOf, shownTo, type UserCheck } from './user-check.js';

/** As Better Auth limits its own endpoints that test a password. */
export const ASK_LIMIT = { pathMatcher: (path: string) => path === '/unalike/ask', window: 10, max: 3 };

async function checkAfter(
  plugin: Plugin,
  endpoint: GenericEndpointContext,
  act?: (user: User) => Promise<unknown>,
): Promise<UserCheck> {
  endpoint.setHeader('Cache-Control', 'no-store');
  const { internalAdapter, session } = endpoint.context;
  // A cached session may name an earlier address.
  const user = session && (await internalAdapter.findUserById(session.user.id));
  if (!user) throw new APIError('UNAUTHORIZED');
  try {
    await act?.(user);
    return await checkOf(plugin, endpoint.context, user);
  } catch (error) {
    if (codeOf(error) === 'rate-limited') throw tooOften();
    throw codeOf(error) ? unavailable() : error;
  }
}

/** The site has no digest of a password whose check is over, so a check that is not on offer needs it typed again. */
async function checkAgain({ site }: Plugin, endpoint: GenericEndpointContext, user: User, password: string) {
  const { context } = endpoint;
  const hash = (await context.internalAdapter.findCredentialAccount(user.id))?.password;
  if (!hash || !(await context.password.verify({ hash, password }))) throw wrongPassword();
  const address = (await isProved(site, context, user)) ? 'verified' : 'unverified';
  await site.checkLater(user.email, password, { ...named(user), address, locale: localeOf(endpoint) });
}

export function checkEndpoints(plugin: Plugin) {
  const { site, patience } = plugin;
  const use = [sessionMiddleware];
  const body = z.object({ password: z.string().max(4096).optional() }).optional();
  return {
    unalikeCheck: createAuthEndpoint('/unalike/check', { method: 'GET', use }, (endpoint) =>
      checkAfter(plugin, endpoint),
    ),
    unalikeAsk: createAuthEndpoint('/unalike/ask', { method: 'POST', use, body }, (endpoint) =>
      checkAfter(plugin, endpoint, async (user) => {
        if (endpoint.body?.password !== undefined) return checkAgain(plugin, endpoint, user, endpoint.body.password);
        const { whose } = await shownTo(plugin, endpoint.context, user);
        await patience.within(site.askNow(user.email, { ...whose, locale: localeOf(endpoint) }));
      }),
    ),
    unalikeCancel: createAuthEndpoint('/unalike/cancel', { method: 'POST', use }, (endpoint) =>
      checkAfter(plugin, endpoint, async (user) => {
        const { whose } = await shownTo(plugin, endpoint.context, user);
        await patience.within(site.cancelCheck(user.email, whose));
      }),
    ),
  };
}
