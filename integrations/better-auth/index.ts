import type { BetterAuthPlugin } from 'better-auth';
import { createAuthMiddleware } from 'better-auth/api';
import { UnalikeError } from '../../src/runtime/errors.js';
import { ASK_LIMIT, checkEndpoints } from './check-endpoints.js';
import { consentEndpoints } from './consent-endpoints.js';
import { Departures } from './departures.js';
import { keepCaptchaSolved } from './held-consents.js';
import { watchingLogins, watchWhoLogsIn } from './logins.js';
import { judgeBeforeTransactions, newPasswordHook, watchingNewPasswords } from './new-passwords.js';
import type { Plugin, UnalikeOptions } from './options.js';
import { Patience } from './patience.js';
import { databaseHooks, watchAddresses } from './user-changes.js';
import { requiredChangeHook } from './user-check.js';
import { verificationHook } from './verifications.js';

export type { ConsentPrompt } from './decision.js';
export type { Problem, UnalikeOptions } from './options.js';
export type { UserCheck } from './user-check.js';

function withDefaults(options: UnalikeOptions): Plugin {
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
  const { whenReused = 'warn', graceDays = 7 } = options;
  if (!['ignore', 'warn', 'require'].includes(whenReused)) {
    throw new UnalikeError('invalid-argument', "whenReused must be 'ignore', 'warn' or 'require'.");
  }
  if (typeof graceDays !== 'number' || !(graceDays >= 0 && graceDays <= 3650)) {
    throw new UnalikeError('invalid-argument', 'graceDays must be a number from 0 to 3650.');
  }
  return { ...options, whenReused, graceDays, patience: new Patience(), logins: new Map() };
}

/** The Better Auth plugin. The caller opens the site, and closes it. */
export function unalike(options: UnalikeOptions): BetterAuthPlugin {
  const plugin = withDefaults(options);
  const blocks = plugin.mode !== 'later';
  /** By database adapter, since one plugin may be given to several instances. */
  const atEachRequest = new WeakMap<object, () => void>();
  return {
    id: 'unalike',
    init(context) {
      if (blocks) keepCaptchaSolved(context);
      if (blocks) judgeBeforeTransactions(plugin, context);
      const departures = new Departures(plugin, context);
      // Better Auth makes its internal adapter anew after the last plugin's `init`.
      atEachRequest.set(context.adapter, () => {
        watchWhoLogsIn(context.internalAdapter);
        watchAddresses(plugin, context, departures);
        atEachRequest.set(context.adapter, () => departures.retryIfDue());
        departures.retryIfDue();
      });
      const { password } = context;
      return {
        options: { databaseHooks: databaseHooks(context, departures) },
        context: {
          password: {
            ...password,
            hash: watchingNewPasswords(plugin, password),
            verify: watchingLogins(plugin, password),
          },
        },
      };
    },
    hooks: {
      before: [
        {
          matcher: () => true,
          handler: createAuthMiddleware(async ({ context }) => atEachRequest.get(context.adapter)?.()),
        },
      ],
      after: [newPasswordHook(plugin), verificationHook(plugin), requiredChangeHook(plugin)],
    },
    rateLimit: [ASK_LIMIT],
    endpoints: { ...checkEndpoints(plugin), ...(blocks && consentEndpoints(plugin.site)) },
  };
}
