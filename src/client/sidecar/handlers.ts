import { withDeadline } from '../../runtime/waiting.js';
import type { Consent, Site } from '../api.js';
import type { ReplyOf, RequestOf, RouteName } from './routes.js';

export interface Served {
  readonly site: Site;
  readonly name: string;
  readonly timeoutMs: number;
}

/** `gone` fires when the caller hangs up. */
export type Handlers = {
  readonly [Name in RouteName]: (request: RequestOf<Name>, gone: AbortSignal) => Promise<ReplyOf<Name>>;
};

const described = ({ handle, code, mailto, standingMailto }: Consent) => ({ handle, code, mailto, standingMailto });
const done = () => ({});

/** Each route as a call on the site. `draining` ends waits early, so that they do not hold up a shutdown. */
export function handlersFor({ site, name, timeoutMs }: Served, draining: AbortSignal): Handlers {
  async function wait(consent: Consent, seconds: number, gone: AbortSignal): Promise<'pending' | 'granted'> {
    // However short the wait, the directory is read once.
    const { state } = await consent.status();
    if (state === 'granted') return state;
    if (state !== 'pending') await consent.granted({ signal: gone });
    if (draining.aborted) return 'pending';
    return withDeadline(seconds * 1000, [gone, draining], async (signal) => {
      try {
        await consent.granted({ signal });
        return 'granted';
      } catch (error) {
        if (signal.aborted) return 'pending';
        throw error;
      }
    });
  }

  return {
    site: async () => ({ name, timeoutMs }),
    'consent/request': async ({ email, ...options }) => described(await site.requestConsent(email, options)),
    'consent/resume': async ({ handle }) => described(await site.resumeConsent(handle)),
    'consent/status': async ({ handle }) => (await site.resumeConsent(handle)).status(),
    'consent/wait': async ({ handle, seconds }, gone) => ({
      state: await wait(await site.resumeConsent(handle), seconds, gone),
    }),
    'consent/resend': async ({ handle }) => (await site.resumeConsent(handle)).resend().then(done),
    // A check goes on when its caller leaves: the query is paid for, and a retry then gets the result for nothing.
    'consent/check': async ({ handle, password, setSize }) =>
      (await site.resumeConsent(handle)).check(password, { setSize }),
    'consent/canary': async ({ handle, password }) => (await site.resumeConsent(handle)).canary(password).then(done),
    'check-later': ({ email, password, ...options }) => site.checkLater(email, password, options),
    'logged-in': ({ email, password, ...options }) => site.loggedIn(email, password, options),
    'ask-now': ({ email, ...options }) => site.askNow(email, options),
    'cancel-check': ({ email, user }) => site.cancelCheck(email, { user }).then(done),
    'address-verified': ({ email, user }) => site.addressVerified(email, { user }).then(done),
    'address-changed': ({ oldEmail, newEmail, ...options }) =>
      site.addressChanged(oldEmail, newEmail, options).then(done),
    'last-check': ({ email, user }) => site.lastCheck(email, { user }),
    inspect: ({ email, user }) => site.inspect(email, { user }),
    enroll: ({ email, password, user }) => site.enroll(email, password, { user }).then(done),
    remove: ({ email, ...options }) => site.remove(email, options).then(done),
    events: (page) => site.events(page),
    report: (_, gone) => site.report({ signal: AbortSignal.any([gone, draining]) }),
    flagged: (page) => site.flagged(page),
    health: () => site.health(),
    metrics: async () => ({ text: await site.metrics() }),
    'is-honey': async ({ email, password, user }) => ({ honey: await site.isHoney(email, password, { user }) }),
  };
}
