import { hasCode, UnalikeError } from '../../runtime/errors.js';
import type { ConnectOptions, Consent, Site, UserOptions } from '../api.js';
import { checkPageOptions } from '../events/page-options.js';
import { checkPassword } from '../passwords/check-password.js';
import {
  checkConsentOptions,
  checkLaterOptions,
  checkLeaveOptions,
  checkUserOptions,
} from '../requester/consent-options.js';
import { MAX_HANDLE_LENGTH, MAX_WAIT_SECONDS } from '../sidecar/bounds.js';
import type { ReplyOf, RequestOf, RouteName } from '../sidecar/routes.js';
import { HttpCaller } from './http-caller.js';

const CONNECT_TIMEOUT_MS = 15_000;
/** Lets the sidecar's own error, which names the cause, arrive before our deadline. */
const REPLY_MARGIN_MS = 1000;
const NO_DEADLINE_MS = 2 ** 31 - 1;
const RETRY_MS = 250;
/** Fits a body. The sidecar holds an address to its own, lower limit. */
const MAX_EMAIL_LENGTH = 2048;

// What JSON cannot carry, or a body cannot hold, is refused here with the code that the library would give.

function checkEmail(email: unknown): string {
  if (typeof email === 'string' && email.length <= MAX_EMAIL_LENGTH) return email;
  throw new UnalikeError('invalid-account', 'The email address is too long, or not a string. Give one address.');
}

function checkHandle(handle: unknown): string {
  if (typeof handle === 'string' && handle.length <= MAX_HANDLE_LENGTH) return handle;
  throw new UnalikeError('invalid-handle', 'The handle is not one that this site made. Request a new consent.');
}

function checkCount(name: string, count: unknown): number | undefined {
  if (count == null || (typeof count === 'number' && Number.isInteger(count))) return count ?? undefined;
  throw new UnalikeError('invalid-argument', `${name} must be a whole number.`);
}

function checkSignal(signal: unknown): AbortSignal | undefined {
  if (signal == null || signal instanceof AbortSignal) return signal ?? undefined;
  throw new UnalikeError('invalid-argument', 'signal must be an AbortSignal.');
}

function remoteSite(caller: HttpCaller, timeoutMs: number): Site {
  const call = <Name extends RouteName>(name: Name, request: RequestOf<Name>, signal?: AbortSignal) =>
    caller.call(name, request, timeoutMs + REPLY_MARGIN_MS, signal);

  /** Outlasts a restart of the sidecar that takes less than one call may. */
  async function granted(handle: string, signal: AbortSignal | undefined): Promise<void> {
    const waitMs = MAX_WAIT_SECONDS * 1000 + timeoutMs + REPLY_MARGIN_MS;
    for (let failingSince: number | undefined; ; ) {
      try {
        const { state } = await caller.call('consent/wait', { handle, seconds: MAX_WAIT_SECONDS }, waitMs, signal);
        if (state === 'granted') return;
        failingSince = undefined;
      } catch (error) {
        failingSince ??= Date.now();
        if (!hasCode(error, 'unavailable') || Date.now() - failingSince > timeoutMs) throw error;
        await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
      }
    }
  }

  const consentOf = ({ handle, ...shown }: ReplyOf<'consent/request'>): Consent => ({
    handle,
    ...shown,
    status: () => call('consent/status', { handle }),
    granted: async (options) => granted(handle, checkSignal(options?.signal)),
    resend: async () => void (await call('consent/resend', { handle })),
    check: async (password, options) => {
      const request = { handle, password: checkPassword(password), setSize: checkCount('setSize', options?.setSize) };
      return call('consent/check', request, checkSignal(options?.signal));
    },
    canary: async (password) => void (await call('consent/canary', { handle, password: checkPassword(password) })),
  });
  const person = (email: string, options?: UserOptions) => ({ email: checkEmail(email), ...checkUserOptions(options) });
  const login = (email: string, password: string, options?: UserOptions) => ({
    ...person(email, options),
    password: checkPassword(password),
  });

  return {
    requestConsent: async (email, options) => {
      const request = { email: checkEmail(email), responders: checkCount('responders', options?.responders) };
      return consentOf(await call('consent/request', { ...request, ...checkConsentOptions(options) }));
    },
    resumeConsent: async (handle) => consentOf(await call('consent/resume', { handle: checkHandle(handle) })),
    checkLater: async (email, password, options) =>
      call('check-later', { ...login(email, password), ...checkLaterOptions(options) }),
    loggedIn: async (email, password, options) =>
      call('logged-in', { ...login(email, password), ...checkLaterOptions(options) }),
    askNow: async (email, options) =>
      call('ask-now', { ...person(email, options), locale: checkLaterOptions(options).locale }),
    cancelCheck: async (email, options) => void (await call('cancel-check', person(email, options))),
    addressVerified: async (email, options) => void (await call('address-verified', person(email, options))),
    addressChanged: async (oldEmail, newEmail, options) => {
      const emails = { oldEmail: checkEmail(oldEmail), newEmail: checkEmail(newEmail) };
      await call('address-changed', { ...emails, ...checkLeaveOptions(options) });
    },
    lastCheck: async (email, options) => call('last-check', person(email, options)),
    inspect: async (email, options) => call('inspect', person(email, options)),
    enroll: async (email, password, options) => void (await call('enroll', login(email, password, options))),
    remove: async (email, options) =>
      void (await call('remove', { email: checkEmail(email), ...checkLeaveOptions(options) })),
    isHoney: async (email, attempt, options) => (await call('is-honey', login(email, attempt, options))).honey,
    events: async (options) => call('events', checkPageOptions(options)),
    report: async (options) => caller.call('report', {}, NO_DEADLINE_MS, checkSignal(options?.signal)),
    flagged: async (options) => call('flagged', checkPageOptions(options)),
    health: () => caller.call('health', {}, CONNECT_TIMEOUT_MS),
    metrics: async () => (await caller.call('metrics', {}, CONNECT_TIMEOUT_MS)).text,
    close: async () => caller.close(),
  };
}

/** Calls the sidecar once, so that a wrong URL or token shows at start and not at the first sign-up. */
export async function connectSite(options: ConnectOptions): Promise<Site> {
  const caller = new HttpCaller(options?.url, options?.token);
  return remoteSite(caller, (await caller.call('site', {}, CONNECT_TIMEOUT_MS)).timeoutMs);
}
