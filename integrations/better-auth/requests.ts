/**
 * Better Auth has no hook for a password that is hashed or compared, or for an address that is replaced, so the plugin
 * wraps those functions. It does so for all requests at once: a before-hook that returns a context makes Better Auth copy
 * that of the request, and only the copy has the final body.
 */
import { tryGetCurrentAuthEndpointContext } from '@better-auth/core/context';
import type { GenericEndpointContext } from 'better-auth';

/** The endpoint that is running, if any. Its `context` is one object for the endpoint and its after-hooks. */
export function currentEndpoint(): GenericEndpointContext | undefined {
  return tryGetCurrentAuthEndpointContext() as GenericEndpointContext | undefined;
}

/** The browser's first language, for the mails. */
export function localeOf({ headers }: GenericEndpointContext): string | undefined {
  return /^[a-z]{2,3}(-[A-Z]{2})?\b/.exec(headers?.get('accept-language') ?? '')?.[0];
}

/** How the site's calls name a user. Ids may be numbers in the database. */
export const named = ({ id }: { readonly id: string }) => ({ user: String(id) });
