import type { GenericEndpointContext } from 'better-auth';
import { createAuthMiddleware, isAPIError } from 'better-auth/api';
import { verifyJWT } from 'better-auth/crypto';
import { noteProof } from './address-proof.js';
import { fingerprintOf, mailboxCookie, passwordCookie } from './cookies.js';
import type { Plugin } from './options.js';
import { attemptBriefly } from './problems.js';
import { named } from './requests.js';

const [BY_LINK, BY_CODE] = ['/verify-email', '/email-otp/verify-email'];

interface LinkToken {
  readonly email?: string;
  readonly updateTo?: string;
  readonly requestType?: string;
}

/** The address whose mail the caller has read. A link counts even if a scanner has opened it first. */
async function mailboxShown({ path, body, query, context }: GenericEndpointContext, returned: unknown) {
  if (path === BY_CODE) return isAPIError(returned) ? undefined : String(body.email).toLowerCase();
  const token = await verifyJWT<LinkToken>(query?.token, context.secret);
  if (!token?.updateTo) return token?.email?.toLowerCase();
  // The other links of a change go to the old address.
  return token.requestType === 'change-email-verification' ? token.updateTo.toLowerCase() : undefined;
}

/** An address is proved when one browser has both chosen the password and opened the mail. Else a login there does it. */
async function prove({ site }: Plugin, endpoint: GenericEndpointContext, email: string): Promise<void> {
  const { context } = endpoint;
  const chosen = await passwordCookie.read(endpoint);
  const user = chosen && (await context.internalAdapter.findUserByEmail(email))?.user;
  const hash = user && (await context.internalAdapter.findCredentialAccount(user.id))?.password;
  if (!hash || chosen.fingerprint !== (await fingerprintOf(hash))) return;
  await noteProof(context, user, 'proved');
  await site.addressVerified(email, named(user));
}

export function verificationHook(plugin: Plugin) {
  return {
    matcher: ({ path }: { path?: string }) => path === BY_LINK || path === BY_CODE,
    handler: createAuthMiddleware(async (endpoint) => {
      const email = await mailboxShown(endpoint, endpoint.context.returned);
      if (!email) return;
      await mailboxCookie.write(endpoint, { email });
      await attemptBriefly(plugin, endpoint.context, { step: 'check', email }, prove(plugin, endpoint, email));
    }),
  };
}
