/** The parts of `mode: 'later'` that the blocking mode does not share. */
import type { GenericEndpointContext } from 'better-auth';
import { createAuthEndpoint, sessionMiddleware } from 'better-auth/api';
import type { LaterCheck, LaterOptions, Site } from '../../src/client/api.js';
import { codeOf } from './problems.js';
import { unavailable } from './refusals.js';

/** The browser's first language, for the mails. */
export function localeOf({ headers }: GenericEndpointContext): string | undefined {
  return /^[a-z]{2,3}(-[A-Z]{2})?\b/.exec(headers?.get('accept-language') ?? '')?.[0];
}

/** A new user's check is held if the site is about to verify the address itself. Otherwise the replicas' mails prove it. */
export function unprovedAddress({ path, context }: GenericEndpointContext): LaterOptions['address'] {
  const { emailVerification, emailAndPassword } = context.options;
  const sendsLink =
    emailVerification?.sendVerificationEmail &&
    (emailVerification.sendOnSignUp ?? emailAndPassword?.requireEmailVerification);
  const sendsCode = context.getPlugin('email-otp')?.options?.sendVerificationOnSignUp;
  return path === '/sign-up/email' && (sendsLink || sendsCode) ? 'verifying' : 'unverified';
}

/** Tells a page what to show to the user who is logged in. */
export function checkEndpoint(site: Site) {
  return createAuthEndpoint(
    '/unalike/check',
    { method: 'GET', use: [sessionMiddleware] },
    async (endpoint): Promise<LaterCheck> => {
      endpoint.setHeader('Cache-Control', 'no-store');
      const { internalAdapter, session } = endpoint.context;
      // A cached session may name an address that is now another user's.
      const user = await internalAdapter.findUserById(session.user.id);
      if (!user || !(await internalAdapter.findCredentialAccount(user.id))) return { state: 'none' };
      return site.lastCheck(user.email).catch((error: unknown) => {
        if (codeOf(error) === 'invalid-account') return { state: 'none' };
        throw codeOf(error) ? unavailable() : error;
      });
    },
  );
}
