import { APIError } from 'better-auth/api';
import type { Decision } from './decision.js';
import type { UnalikeOptions } from './options.js';

export function unavailable(): APIError {
  return new APIError('SERVICE_UNAVAILABLE', {
    code: 'PASSWORD_CHECK_UNAVAILABLE',
    message: 'We cannot check passwords just now. Please try again later.',
  });
}

export function tooOften(): APIError {
  return new APIError('TOO_MANY_REQUESTS', { code: 'TOO_MANY_REQUESTS', message: 'Please wait, and then try again.' });
}

export function wrongPassword(): APIError {
  return new APIError('BAD_REQUEST', { code: 'INVALID_PASSWORD', message: 'That is not your password.' });
}

export function changeRequired(): APIError {
  return new APIError('FORBIDDEN', {
    code: 'PASSWORD_CHANGE_REQUIRED',
    message: 'You use this password, or one much like it, at another website. Please change it before you go on.',
  });
}

/** Undefined where the password may be set. Each message can be shown to the user as it is. */
export function refusalOf(decision: Decision, { whenUnchecked }: UnalikeOptions): APIError | undefined {
  switch (decision.kind) {
    case 'fresh':
      return undefined;
    case 'unchecked':
      // Anyone can reach a rate limit at will, so it is never a way round the check.
      if (decision.reason === 'rate-limited') return tooOften();
      return whenUnchecked === 'refuse' ? unavailable() : undefined;
    case 'ask':
      return new APIError('PRECONDITION_REQUIRED', {
        code: 'CONSENT_REQUIRED',
        message: `Open the mails that were just sent to you, enter the code ${decision.prompt.code}, and then try again.`,
        consent: decision.prompt,
      });
    case 'denied':
      return new APIError('FORBIDDEN', {
        code: 'CONSENT_DENIED',
        message: "The password check was denied from this address's mailbox.",
      });
    case 'reused':
      return new APIError('BAD_REQUEST', {
        code: 'PASSWORD_REUSED',
        message:
          'You use this password, or one much like it, at another website. Please choose a different one. A password manager can make one and remember it for you.',
      });
  }
}
