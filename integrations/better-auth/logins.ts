import type { Account, AuthContext, GenericEndpointContext, User } from 'better-auth';
import { isProved, noteProof } from './address-proof.js';
import { mailboxCookie } from './cookies.js';
import type { Plugin } from './options.js';
import { attempt } from './problems.js';
import { currentEndpoint, localeOf, named } from './requests.js';

type Compared = Parameters<AuthContext['password']['verify']>[0];

const LOGINS = ['/sign-in/email', '/sign-in/username', '/sign-in/phone-number'];

/** Each way to log in has its own way from a name to the user. The password accounts that a request fetched tell us. */
const fetched = new WeakMap<object, Account[]>();

async function learnRight({ site }: Plugin, endpoint: GenericEndpointContext, user: User, password: string) {
  const wasProved = await isProved(site, endpoint.context, user);
  const proves = !wasProved && (await mailboxCookie.read(endpoint))?.email === user.email;
  if (proves) await noteProof(endpoint.context, user, 'proved');
  const address = wasProved || proves ? 'verified' : 'unverified';
  const options = { ...named(user), address, locale: localeOf(endpoint) } as const;
  const { state } = await site.loggedIn(user.email, password, options);
  // The verification that the sign-up's check waits for is over, and proved nothing. So the mailbox is asked instead.
  if (state === 'held' && user.emailVerified) await site.checkLater(user.email, password, options);
}

async function learnWrong(plugin: Plugin, { context }: GenericEndpointContext, user: User, password: string) {
  const { id: userId, email } = user;
  if (!(await plugin.site.isHoney(email, password, named(user)))) return;
  if (plugin.onHoneyLogin) return plugin.onHoneyLogin({ userId, email });
  context.logger.error(
    `Unalike: a login as user ${userId} used a honey password. Someone has read this account's set.`,
  );
}

async function learn(plugin: Plugin, endpoint: GenericEndpointContext, { hash, password }: Compared, isRight: boolean) {
  const { context, path, body } = endpoint;
  const userId = fetched.get(context)?.find((account) => account.password === hash)?.userId;
  const user =
    path === '/sign-in/email'
      ? (await context.internalAdapter.findUserByEmail(body.email.toLowerCase()))?.user
      : userId && (await context.internalAdapter.findUserById(userId));
  if (!user) return;
  const work = (isRight ? learnRight : learnWrong)(plugin, endpoint, user, password);
  await attempt(plugin, context, { step: isRight ? 'enroll' : 'honey', email: user.email }, work);
}

export function watchWhoLogsIn(internalAdapter: AuthContext['internalAdapter']): void {
  const { findCredentialAccount } = internalAdapter;
  internalAdapter.findCredentialAccount = async (id) => {
    const [account, endpoint] = [await findCredentialAccount(id), currentEndpoint()];
    if (account && endpoint && LOGINS.includes(endpoint.path)) {
      fetched.set(endpoint.context, [...(fetched.get(endpoint.context) ?? []), account]);
    }
    return account;
  };
}

/**
 * Reports a right password, and looks for honey among wrong ones. It watches the comparison itself, since a right
 * password gives no session while a second factor is due. The login waits for neither.
 */
export function watchingLogins(plugin: Plugin, { verify }: AuthContext['password']): typeof verify {
  return async (given) => {
    const isRight = await verify(given);
    const endpoint = currentEndpoint();
    if (endpoint && LOGINS.includes(endpoint.path)) {
      const { logger, runInBackground } = endpoint.context;
      const failed = (error: unknown) => logger.error('Unalike could not find the user of a login.', error);
      const learnt = learn(plugin, endpoint, given, isRight).catch(failed);
      if (isRight) plugin.logins.set(given.hash, learnt);
      runInBackground(learnt.then(() => plugin.logins.get(given.hash) === learnt && plugin.logins.delete(given.hash)));
    }
    return isRight;
  };
}
