import type { GenericEndpointContext } from 'better-auth';
import { createAuthMiddleware } from 'better-auth/api';
import { dropHeldConsent, holdConsent, readHeldConsent } from './consent-cookie.js';
import { type Decision, decide } from './decision.js';
import { FLOWS, type Flow } from './flows.js';
import type { UnalikeOptions } from './options.js';
import { attempt, report } from './problems.js';
import { refusalOf } from './refusals.js';

interface Judged {
  readonly email: string;
  readonly password: string;
  readonly decision: Decision;
  /** What the endpoint got to store. */
  hash?: string;
}

/** Hooks that check a new password where an endpoint hashes it, and enrol it once it is stored. */
export function newPasswordHooks(options: UnalikeOptions) {
  // Better Auth makes one `context` object for each request, and shares it among the hooks and the endpoint.
  const requests = new WeakMap<object, Judged>();

  async function judge(endpoint: GenericEndpointContext, flow: Flow, password: string): Promise<Judged | undefined> {
    const email = await flow.owner(endpoint);
    if (email === undefined) return undefined;
    const earlier = requests.get(endpoint.context);
    if (earlier?.email === email && earlier.password === password) return earlier;
    const decision = await decide(options.site, email, password, await readHeldConsent(endpoint));
    if (decision.kind === 'unchecked') {
      await report(options, endpoint.context.logger, { step: 'check', reason: decision.reason, email });
    }
    const judged = { email, password, decision };
    requests.set(endpoint.context, judged);
    return judged;
  }

  const guard = (flow: Flow) =>
    createAuthMiddleware(async (endpoint) => {
      const early = await flow.early?.(endpoint);
      if (early !== undefined) await judge(endpoint, flow, early);
      const original = endpoint.context.password;
      endpoint.context.password = {
        ...original,
        async hash(password) {
          // First, so that another plugin's objection to the password costs the user no mails.
          const hash = await original.hash(password);
          const judged = await judge(endpoint, flow, password);
          const refusal = judged && refusalOf(judged.decision, options);
          if (refusal) throw refusal;
          if (judged) judged.hash = hash;
          return hash;
        },
      };
    });

  const finish = createAuthMiddleware(async (endpoint) => {
    const { context } = endpoint;
    const judged = requests.get(context);
    if (!judged) return;
    const { email, password, decision, hash } = judged;
    if (decision.kind === 'ask') return holdConsent(endpoint, decision.held);
    // Success is no proof: a sign-up with a taken address can be made to look like one.
    const user = hash === undefined ? undefined : (await context.internalAdapter.findUserByEmail(email))?.user;
    const stored = user && (await context.internalAdapter.findCredentialAccount(user.id))?.password === hash;
    // A consent repeats its verdict on a password, so after `unknown` only a new one can do better.
    const useless = decision.kind === 'denied' || (decision.kind === 'unchecked' && decision.reason === 'unknown');
    if (stored || useless) dropHeldConsent(endpoint);
    if (!stored) return;
    const enrolled = attempt(options, context.logger, { step: 'enroll', email }, () =>
      options.site.enroll(email, password),
    );
    // The user may have waited out one deadline already.
    if (decision.kind === 'unchecked') context.runInBackground(enrolled);
    else await context.runInBackgroundOrAwait(enrolled);
  });

  return {
    before: FLOWS.map((flow) => ({ matcher: flow.matches, handler: guard(flow) })),
    after: FLOWS.map((flow) => ({ matcher: flow.matches, handler: finish })),
  };
}
