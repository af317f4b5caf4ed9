import type { GenericEndpointContext, User } from 'better-auth';
import { createAuthMiddleware } from 'better-auth/api';
import type { UnalikeOptions } from './options.js';
import { attempt } from './problems.js';

async function userAtLogin({ body, context }: GenericEndpointContext): Promise<User | undefined> {
  return (await context.internalAdapter.findUserByEmail(body.email.toLowerCase()))?.user;
}

async function learn(options: UnalikeOptions, endpoint: GenericEndpointContext, password: string, right: boolean) {
  const { site, onHoneyLogin } = options;
  const { logger } = endpoint.context;
  const email: string = endpoint.body.email.toLowerCase();
  await attempt(options, logger, { step: right ? 'enroll' : 'honey', email }, async () => {
    if (right) return site.enroll(email, password);
    const user = (await site.isHoney(email, password)) && (await userAtLogin(endpoint));
    if (!user) return;
    if (onHoneyLogin) await onHoneyLogin({ userId: user.id, email });
    else
      logger.error(`Unalike: a login as user ${user.id} used a honey password. Someone has read this account's set.`);
  });
}

/**
 * Enrols a password that a login proves, and looks for honey among wrong ones. It watches the comparison itself,
 * since a right password gives no session while a second factor is due. The login waits for neither.
 */
export function loginHook(options: UnalikeOptions) {
  return {
    matcher: ({ path }: { path?: string }) => path === '/sign-in/email',
    handler: createAuthMiddleware(async (endpoint) => {
      const original = endpoint.context.password;
      endpoint.context.password = {
        ...original,
        async verify(given) {
          const right = await original.verify(given);
          endpoint.context.runInBackground(learn(options, endpoint, given.password, right));
          return right;
        },
      };
    }),
  };
}
