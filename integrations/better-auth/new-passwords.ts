import type { AuthContext, GenericEndpointContext, User } from 'better-auth';
import { createAuthMiddleware, isAPIError } from 'better-auth/api';
import type { LaterOptions } from '../../src/client/api.js';
import { isProved, noteProof, type Proof, proofNote } from './address-proof.js';
import { fingerprintOf, passwordCookie } from './cookies.js';
import { type Decision, decide, wasGranted } from './decision.js';
import { FLOWS, type Flow, hidesUsers } from './flows.js';
import { dropConsent, findConsent, holdConsent } from './held-consents.js';
import { isOnlyCached } from './notes.js';
import type { Plugin } from './options.js';
import { attempt, attemptBriefly, report } from './problems.js';
import { refusalOf } from './refusals.js';
import { currentEndpoint, localeOf, named } from './requests.js';
import { mustChange } from './user-check.js';

interface NewPassword {
  readonly flow: Flow;
  readonly email: string;
  readonly password: string;
  /** Absent where the request does not wait for a check. */
  readonly decision?: Decision;
  /** Better Auth's, once the endpoint has asked for it. */
  hash?: string;
}

/** By the request's context. */
const newPasswords = new WeakMap<object, NewPassword>();

const flowOf = (endpoint: GenericEndpointContext | undefined) =>
  endpoint && FLOWS.find((flow) => flow.matches(endpoint));

/** A new user's check is held if the site is about to verify the address itself. Otherwise the replicas' mails prove it. */
function unprovedAddress({ path, context }: GenericEndpointContext): LaterOptions['address'] {
  const { emailVerification, emailAndPassword } = context.options;
  const sendsLink =
    emailVerification?.sendVerificationEmail &&
    (emailVerification.sendOnSignUp ?? emailAndPassword?.requireEmailVerification);
  const sendsCode = context.getPlugin('email-otp')?.options?.sendVerificationOnSignUp;
  return path === '/sign-up/email' && (sendsLink || sendsCode) ? 'verifying' : 'unverified';
}

/** What setting this password shows about the address. Undefined if nothing. */
async function proofBy(context: AuthContext, user: User, { flow, decision }: NewPassword): Promise<Proof | undefined> {
  if (flow.provesAddress || (decision && wasGranted(decision))) return 'proved';
  if (flow.makesUser) return 'claimed';
  if (!flow.isFirst) return undefined;
  // A cache may have lost the doubt of a user who had no password.
  const noted = await proofNote(context, user.id, user.email).read();
  return (noted as Proof | undefined) ?? (isOnlyCached(context) ? 'doubted' : undefined);
}

/** The user, if the endpoint has stored the password. Success is no proof: a sign-up with a taken address can look so. */
async function ownerOnceStored(context: AuthContext, given: NewPassword): Promise<User | undefined> {
  const user = (await context.internalAdapter.findUserByEmail(given.email))?.user;
  if (!user || (await context.internalAdapter.findCredentialAccount(user.id))?.password !== given.hash)
    return undefined;
  const proof = await proofBy(context, user, given);
  if (proof) await noteProof(context, user, proof);
  return user;
}

async function tellSite({ site }: Plugin, endpoint: GenericEndpointContext, given: NewPassword): Promise<unknown> {
  const { flow, email, password, decision } = given;
  const user = await ownerOnceStored(endpoint.context, given);
  if (!user) return undefined;
  if (decision?.kind === 'fresh') return site.enroll(email, password, named(user));
  const proved = await isProved(site, endpoint.context, user);
  const address = proved ? 'verified' : unprovedAddress(endpoint);
  // No mail goes to one who did not choose the password, who has just confirmed, or whose address the site may have made up.
  const isOwed = flow.chooser === 'user' ? !(decision && wasGranted(decision)) : flow.chooser === 'phone' && proved;
  const options = { ...named(user), address, locale: localeOf(endpoint) };
  return isOwed ? site.checkLater(email, password, options) : site.loggedIn(email, password, options);
}

/** A change that the site requires never waits for a mail, or one who gets none would be locked out. */
async function waitsForCheck(plugin: Plugin, { context }: GenericEndpointContext, flow: Flow, email: string) {
  if (plugin.mode === 'later' || flow.chooser !== 'user') return false;
  if (plugin.whenReused !== 'require' || flow.makesUser) return true;
  const user = (await context.internalAdapter.findUserByEmail(email))?.user;
  return !user || !(await mustChange(plugin, context, user));
}

async function judge(plugin: Plugin, endpoint: GenericEndpointContext, flow: Flow, password: string) {
  const email = await flow.owner(endpoint);
  if (email === undefined) return undefined;
  const earlier = newPasswords.get(endpoint.context);
  if (earlier?.email === email && earlier.password === password) return earlier;
  const decision = (await waitsForCheck(plugin, endpoint, flow, email))
    ? await decide(plugin.site, email, password, await findConsent(endpoint, email, password))
    : undefined;
  if (decision?.kind === 'unchecked') {
    await report(plugin, endpoint.context.logger, { step: 'check', reason: decision.reason, email });
  }
  const judged: NewPassword = { flow, email, password, decision };
  newPasswords.set(endpoint.context, judged);
  return judged;
}

/** Sees a new password where an endpoint hashes it, and in `block` mode refuses it there. */
export function watchingNewPasswords(plugin: Plugin, original: AuthContext['password']): typeof original.hash {
  return async (password) => {
    // First, so that another plugin's objection to the password costs the user no mails.
    const hash = await original.hash(password);
    const endpoint = currentEndpoint();
    const flow = flowOf(endpoint);
    const judged = endpoint && flow && (await judge(plugin, endpoint, flow, password));
    if (judged) judged.hash = hash;
    const refusal = judged?.decision && refusalOf(judged.decision, plugin);
    if (refusal) throw refusal;
    return hash;
  };
}

/** Sign-up hashes inside a database transaction, which must not stay open while other servers are asked. */
export function judgeBeforeTransactions(plugin: Plugin, { adapter }: AuthContext): void {
  const transaction = adapter.transaction.bind(adapter);
  adapter.transaction = async (work) => {
    const endpoint = currentEndpoint();
    const flow = flowOf(endpoint);
    const password = endpoint && !newPasswords.has(endpoint.context) ? await flow?.early?.(endpoint) : undefined;
    if (endpoint && flow && password !== undefined) await judge(plugin, endpoint, flow, password);
    return transaction(work);
  };
}

/** Acts on a password once it is stored. The endpoint has done its work by now, so no failure may change its reply. */
export function newPasswordHook(plugin: Plugin) {
  return {
    matcher: ({ context }: { context: object }) => newPasswords.has(context),
    handler: createAuthMiddleware(async (endpoint) => {
      const { context } = endpoint;
      const judged = newPasswords.get(context);
      if (!judged) return;
      const { flow, email, decision, hash } = judged;
      const safely = async (work: Promise<void>) =>
        void (await attempt(plugin, context, { step: 'check', email }, work));
      if (decision?.kind === 'ask') return safely(holdConsent(endpoint, decision.held, hash));
      const isAccepted = hash !== undefined && !isAPIError(context.returned);
      // A consent repeats its verdict on a password, so after `unknown` only a new one can do better.
      const isUseless = decision?.kind === 'denied' || (decision?.kind === 'unchecked' && wasGranted(decision));
      if (decision && (isAccepted || isUseless)) await safely(dropConsent(endpoint, email));
      if (hash === undefined || (decision && refusalOf(decision, plugin))) return;
      if (flow.chooser === 'user' && isAccepted) {
        await passwordCookie.write(endpoint, { email, fingerprint: await fingerprintOf(hash) });
      }

      const step = decision?.kind === 'fresh' || flow.chooser === 'administrator' ? 'enroll' : 'check';
      // The user may have waited out one deadline already. And the time of a wait would show that a user is new.
      const mayWait = decision?.kind !== 'unchecked' && !(flow.makesUser && hidesUsers(context));
      const told = tellSite(plugin, endpoint, judged);
      if (mayWait) await attemptBriefly(plugin, context, { step, email }, told);
      else void attempt(plugin, context, { step, email }, told);
    }),
  };
}
