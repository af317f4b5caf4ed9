import type { GenericEndpointContext } from 'better-auth';
import { createAuthMiddleware, isAPIError } from 'better-auth/api';
import { isProved, noteProof } from './address-proof.js';
import { fingerprintOf, passwordCookie } from './cookies.js';
import { type Decision, decide, wasGranted } from './decision.js';
import { FLOWS, type Flow, hidesUsers } from './flows.js';
import { dropConsent, findConsent, holdConsent } from './held-consents.js';
import { localeOf, unprovedAddress } from './later.js';
import type { UnalikeOptions } from './options.js';
import { attempt, report } from './problems.js';
import { refusalOf } from './refusals.js';

interface NewPassword {
  readonly email: string;
  readonly password: string;
  /** Absent where the request does not wait for a check. */
  readonly decision?: Decision;
  /** Better Auth's, once the endpoint has asked for it. */
  hash?: string;
}

/** Enrols, or begins the later check, if the endpoint has stored the password. */
async function settle(options: UnalikeOptions, endpoint: GenericEndpointContext, flow: Flow, given: NewPassword) {
  const { context } = endpoint;
  const { email, password, decision, hash } = given;
  // Success is no proof: a sign-up with a taken address can be made to look like one.
  const user = (await context.internalAdapter.findUserByEmail(email))?.user;
  if (!user || (await context.internalAdapter.findCredentialAccount(user.id))?.password !== hash) return;
  const proves = flow.provesAddress || (decision !== undefined && wasGranted(decision));
  if (proves) await noteProof(context, user, 'proved');
  // A check that has ended under a new user's address was someone else's, and proves nothing.
  const proved = proves || ((user.emailVerified || !flow.makesUser) && (await isProved(options, context, user)));
  // A user who resets by phone may have an address that the site made up, so an unproved one gets no mail.
  if (options.mode === 'later' && (flow.chooser === 'user' || (flow.chooser === 'phone' && proved))) {
    const address = proved ? 'verified' : unprovedAddress(endpoint);
    await options.site.checkLater(email, password, { address, locale: localeOf(endpoint) });
  } else if (proved) await options.site.enroll(email, password);
}

/** Hooks that see a new password where an endpoint hashes it, and act on it once it is stored. */
export function newPasswordHooks(options: UnalikeOptions) {
  // Better Auth makes one `context` object for each request, and shares it among the hooks and the endpoint.
  const requests = new WeakMap<object, NewPassword>();
  const blocks = (flow: Flow) => options.mode !== 'later' && flow.chooser === 'user';

  async function judge(endpoint: GenericEndpointContext, flow: Flow, password: string) {
    const email = await flow.owner(endpoint);
    if (email === undefined) return undefined;
    const earlier = requests.get(endpoint.context);
    if (earlier?.email === email && earlier.password === password) return earlier;
    const decision = blocks(flow)
      ? await decide(options.site, email, password, await findConsent(endpoint, email, password))
      : undefined;
    if (decision?.kind === 'unchecked') {
      await report(options, endpoint.context.logger, { step: 'check', reason: decision.reason, email });
    }
    const judged: NewPassword = { email, password, decision };
    requests.set(endpoint.context, judged);
    return judged;
  }

  const guard = (flow: Flow) =>
    createAuthMiddleware(async (endpoint) => {
      const early = blocks(flow) ? await flow.early?.(endpoint) : undefined;
      if (early !== undefined) await judge(endpoint, flow, early);
      const original = endpoint.context.password;
      endpoint.context.password = {
        ...original,
        async hash(password) {
          // First, so that another plugin's objection to the password costs the user no mails.
          const hash = await original.hash(password);
          const judged = await judge(endpoint, flow, password);
          if (judged) judged.hash = hash;
          const refusal = judged?.decision && refusalOf(judged.decision, options);
          if (refusal) throw refusal;
          return hash;
        },
      };
    });

  // The endpoint has done its work by now, so no failure here may change its reply.
  const finish = (flow: Flow) =>
    createAuthMiddleware(async (endpoint) => {
      const { context } = endpoint;
      const judged = requests.get(context);
      if (!judged) return;
      const { email, decision, hash } = judged;
      const safely = (step: 'check' | 'enroll', work: () => Promise<void>) =>
        attempt(options, context.logger, { step, email }, work);
      if (decision?.kind === 'ask') return safely('check', () => holdConsent(endpoint, decision.held, hash));
      const isAccepted = hash !== undefined && !isAPIError(context.returned);
      // A consent repeats its verdict on a password, so after `unknown` only a new one can do better.
      const isUseless = decision?.kind === 'denied' || (decision?.kind === 'unchecked' && wasGranted(decision));
      if (decision && (isAccepted || isUseless)) await safely('check', () => dropConsent(endpoint, email));
      if (hash === undefined || (decision && refusalOf(decision, options))) return;
      if (flow.chooser === 'user' && isAccepted) {
        await passwordCookie.write(endpoint, { email, fingerprint: await fingerprintOf(hash) });
      }

      const isLater = options.mode === 'later' && flow.chooser !== 'administrator';
      const settled = safely(isLater ? 'check' : 'enroll', () => settle(options, endpoint, flow, judged));
      // The user may have waited out one deadline already.
      if (decision?.kind === 'unchecked') context.runInBackground(settled);
      // The next page reads the check, so it is stored first, unless the time for that would show that the user is new.
      else if (isLater && !(flow.makesUser && hidesUsers(context))) await settled;
      else await context.runInBackgroundOrAwait(settled);
    });

  return {
    before: FLOWS.map((flow) => ({ matcher: flow.matches, handler: guard(flow) })),
    after: FLOWS.map((flow) => ({ matcher: flow.matches, handler: finish(flow) })),
  };
}
