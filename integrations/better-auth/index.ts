import type { BetterAuthPlugin } from 'better-auth';
import { UnalikeError } from '../../src/runtime/errors.js';
import { consentEndpoints } from './consent-endpoints.js';
import { keepCaptchaSolved } from './held-consents.js';
import { checkEndpoint } from './later.js';
import { loginHook } from './logins.js';
import { newPasswordHooks } from './new-passwords.js';
import type { UnalikeOptions } from './options.js';
import { addressChangeHook, databaseHooks } from './user-changes.js';
import { verificationHook } from './verifications.js';

export type { ConsentPrompt } from './decision.js';
export type { Problem, UnalikeOptions } from './options.js';

/** The Better Auth plugin. The caller opens the site, and closes it. */
export function unalike(options: UnalikeOptions): BetterAuthPlugin {
  if (typeof options?.site?.requestConsent !== 'function') {
    throw new UnalikeError('invalid-argument', 'The plugin needs a site: unalike({ site: await openSite(…) }).');
  }
  if (![undefined, 'allow', 'refuse'].includes(options.whenUnchecked)) {
    throw new UnalikeError('invalid-argument', "whenUnchecked must be 'allow' or 'refuse'.");
  }
  if (![undefined, 'block', 'later'].includes(options.mode)) {
    throw new UnalikeError('invalid-argument', "mode must be 'block' or 'later'.");
  }
  if (options.mode === 'later' && options.whenUnchecked === 'refuse') {
    throw new UnalikeError('invalid-argument', "The mode 'later' refuses no password. Leave whenUnchecked out.");
  }
  const { before, after } = newPasswordHooks(options);
  return {
    id: 'unalike',
    init(context) {
      if (options.mode !== 'later') keepCaptchaSolved(context);
      return { options: { databaseHooks: databaseHooks(options, context) } };
    },
    hooks: {
      before: [...before, loginHook(options), addressChangeHook(options)],
      after: [...after, verificationHook(options)],
    },
    endpoints:
      options.mode === 'later' ? { unalikeCheck: checkEndpoint(options.site) } : consentEndpoints(options.site),
  };
}
