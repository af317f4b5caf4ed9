import type { GenericEndpointContext, User } from 'better-auth';
import { createAuthMiddleware } from 'better-auth/api';
import { isProved, noteProof } from './address-proof.js';
import { mailboxCookie } from './cookies.js';
import { localeOf } from './later.js';
import type { UnalikeOptions } from './options.js';
import { attempt } from './problems.js';

const LOGINS = ['/sign-in/email', '/sign-in/username', '/sign-in/phone-number'];

async function learnRight(options: UnalikeOptions, endpoint: GenericEndpointContext, user: User, password: string) {
  const { site, mode } = options;
  const { email } = user;
  const wasProved = await isProved(options, endpoint.context, user);
  const proves = !wasProved && (await mailboxCookie.read(endpoint))?.email === email;
  if (proves) await noteProof(endpoint.context, user, 'proved');
  if (mode === 'later' && user.emailVerified) {
    const { state } = await site.lastCheck(email);
    // Begun anew, not released, so that what goes on is this person's password. Without proof, the mailbox is asked.
    if (state === 'held' || (!wasProved && (state === 'expired' || state === 'none'))) {
      const address = wasProved || proves ? 'verified' : 'unverified';
      await site.checkLater(email, password, { address, locale: localeOf(endpoint) });
      return;
    }
  }
  if (wasProved || proves) await site.enroll(email, password);
}

async function learnWrong(options: UnalikeOptions, { context }: GenericEndpointContext, user: User, password: string) {
  const { id: userId, email } = user;
  if (!(await options.site.isHoney(email, password))) return;
  if (options.onHoneyLogin) return options.onHoneyLogin({ userId, email });
  context.logger.error(
    `Unalike: a login as user ${userId} used a honey password. Someone has read this account's set.`,
  );
}

/**
 * Enrols a password that a login proves, and looks for honey among wrong ones. It watches the comparison itself,
 * since a right password gives no session while a second factor is due. The login waits for neither.
 */
export function loginHook(options: UnalikeOptions) {
  return {
    matcher: ({ path = '' }: { path?: string }) => LOGINS.includes(path),
    handler: createAuthMiddleware(async (endpoint) => {
      const { context, path } = endpoint;
      const { password: original, internalAdapter, logger } = context;
      let userId: string | undefined;

      async function learn(password: string, right: boolean): Promise<void> {
        const user =
          path === '/sign-in/email'
            ? (await internalAdapter.findUserByEmail(endpoint.body.email.toLowerCase()))?.user
            : userId && (await internalAdapter.findUserById(userId));
        if (!user) return;
        await attempt(options, logger, { step: right ? 'enroll' : 'honey', email: user.email }, () =>
          (right ? learnRight : learnWrong)(options, endpoint, user, password),
        );
      }

      // Each plugin has its own way from a name to the user. Whose password it then fetches tells us.
      context.internalAdapter = {
        ...internalAdapter,
        findCredentialAccount(id) {
          userId = id;
          return internalAdapter.findCredentialAccount(id);
        },
      };
      context.password = {
        ...original,
        async verify(given) {
          const right = await original.verify(given);
          const failed = (error: unknown) => logger.error('Unalike could not find the user of a login.', error);
          context.runInBackground(learn(given.password, right).catch(failed));
          return right;
        },
      };
    }),
  };
}
