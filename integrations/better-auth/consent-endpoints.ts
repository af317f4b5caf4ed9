import type { GenericEndpointContext } from 'better-auth';
import { APIError, createAuthEndpoint } from 'better-auth/api';
import type { Consent, Site } from '../../src/client/api.js';
import { consentCookie } from './cookies.js';
import { type ConsentPrompt, promptOf } from './decision.js';
import { codeOf } from './problems.js';
import { tooOften, unavailable } from './refusals.js';

function noConsent(): APIError {
  return new APIError('NOT_FOUND', {
    code: 'NO_CONSENT',
    message: 'No password check is waiting. Send the form again.',
  });
}

async function withConsent(
  site: Site,
  endpoint: GenericEndpointContext,
  act?: (consent: Consent) => Promise<void>,
): Promise<ConsentPrompt> {
  endpoint.setHeader('Cache-Control', 'no-store');
  const held = await consentCookie.read(endpoint);
  if (!held) throw noConsent();
  try {
    const consent = await site.resumeConsent(held.handle);
    await act?.(consent);
    return await promptOf(consent);
  } catch (error) {
    const code = codeOf(error);
    if (code === 'invalid-handle' || code === 'consent-expired' || code === 'consent-denied') throw noConsent();
    if (code === 'rate-limited') throw tooOften();
    throw code ? unavailable() : error;
  }
}

/** For the page that waits while the user confirms. Both act on the consent in the browser's cookie. */
export function consentEndpoints(site: Site) {
  return {
    unalikeConsent: createAuthEndpoint('/unalike/consent', { method: 'GET' }, (endpoint) =>
      withConsent(site, endpoint),
    ),
    unalikeResend: createAuthEndpoint('/unalike/resend', { method: 'POST' }, (endpoint) =>
      withConsent(site, endpoint, (consent) => consent.resend()),
    ),
  };
}
