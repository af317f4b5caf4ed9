import { randomBytes } from 'node:crypto';
import { hex } from '../../crypto/bytes.js';
import { accountKey, canonicalAccount } from '../../protocol/account.js';
import { wordedMailto } from '../../protocol/consent-token.js';
import { MIN_RESPONDERS, type Policy } from '../../protocol/policy.js';
import { type Keys, namedKey } from '../../protocol/site-keys.js';
import { UnalikeError } from '../../runtime/errors.js';
import type { CheckOptions, CheckResult, Consent, ConsentOptions, ConsentStatus } from '../api.js';
import type { CallScope } from '../instance/call-scope.js';
import { checkPassword } from '../passwords/check-password.js';
import { Digest } from '../passwords/digest.js';
import type { Route } from '../routes/route.js';
import type { CheckDefaults } from './check-defaults.js';
import type { Checker } from './checker.js';
import { ConsentCalls, type Request } from './consent-calls.js';
import { checkConsentOptions } from './consent-options.js';
import type { ConsentWatch } from './consent-watch.js';
import type { Decoys } from './decoys.js';
import { type OwnConsent, openWithAny, sealHandle } from './handle.js';

const LONGEST_GRANT_MS = 3_600_000;
const OFFER_AGAIN_MS = 10_000;

export interface RequesterOptions extends Keys {
  readonly route: Route;
  readonly scope: CallScope;
  readonly checker: Checker;
  readonly watch: ConsentWatch;
  readonly decoys?: Decoys;
  /** What is used where a call names none. */
  defaults(): CheckDefaults;
  onVerdict(result: CheckResult, isCanary: boolean): void;
}

type OwnCheckOptions = CheckOptions & { readonly seed?: Buffer };

/** A site's side of asking: consents, and the checks under them. */
export class Requester {
  private readonly calls: ConsentCalls;

  constructor(private readonly options: RequesterOptions) {
    this.calls = new ConsentCalls(options.route, options.scope.closing);
  }

  requestConsent(email: string, options?: ConsentOptions): Promise<Consent> {
    const { scope, defaults, route } = this.options;
    const identity = namedKey(route.consortium.current, this.options);
    return scope.call(undefined, async (signal) => {
      const address = canonicalAccount(email);
      const responders = options?.responders ?? defaults().responders;
      if (responders !== undefined && !(Number.isSafeInteger(responders) && responders >= MIN_RESPONDERS)) {
        throw new UnalikeError(
          'invalid-argument',
          `responders must be a whole number, and at least ${MIN_RESPONDERS}.`,
        );
      }
      const { locale, address: proof } = checkConsentOptions(options);
      const request = { address, isVerified: proof === 'verified', locale, responders, secret: randomBytes(32) };
      const own = await this.calls.request(request, identity, signal);
      await this.calls.offerAddress(own, signal);
      return this.consent(own, sealHandle(identity, own));
    });
  }

  /** For a later check. `onMade` runs before any replica has the address, and so before any can hint at a change. */
  requestLater(request: Request, onMade: (consent: Buffer, endsBy: number) => Promise<void>) {
    const { scope, defaults, route } = this.options;
    const identity = namedKey(route.consortium.current, this.options);
    return scope.call(undefined, async (signal) => {
      const own = await this.calls.request(
        { ...request, responders: defaults().responders, later: true },
        identity,
        signal,
      );
      await onMade(own.id, own.confirmBy + LONGEST_GRANT_MS);
      await this.calls.offerAddress(own, signal);
      return { handle: sealHandle(identity, own), confirmBy: own.confirmBy };
    });
  }

  /** A later check's consent, with all that its banner shows. */
  progress(handle: string) {
    return this.withHandle(handle, async (own, signal) => {
      const { state, by, standingReady, mailed, confirmations, needed, expiresAt, from } = await this.calls.read(
        own,
        signal,
      );
      const mailtos = mailtosOf(own, this.options.route.consortium.current.policy);
      const shown = { code: own.code, ...mailtos, mailed, confirmations, needed, expiresAt, from };
      return { consent: own.id, state, by, standingReady, shown };
    });
  }

  offerAgain(handle: string): Promise<void> {
    return this.withHandle(handle, (own, signal) => this.calls.offerAddress(own, signal));
  }

  resend(handle: string): Promise<void> {
    return this.withHandle(handle, async (own, signal) => {
      const { state } = await this.calls.order(own, { resend: { consent: own.id } }, signal);
      if (state === 'pending') await this.calls.offerAddress(own, signal);
      else if (state !== 'granted') {
        throw new UnalikeError(
          state === 'denied' ? 'consent-denied' : 'consent-expired',
          `The consent is ${state}. Ask for a new one.`,
        );
      }
    });
  }

  withdraw(handle: string): Promise<void> {
    return this.withHandle(handle, async (own, signal) => {
      await this.calls.order(own, { withdraw: { consent: own.id } }, signal);
    });
  }

  resumeConsent(handle: string): Promise<Consent> {
    return this.options.scope.call(undefined, async () => this.consent(openWithAny(this.options, handle), handle));
  }

  /** For a later check, which keeps no password. With the same `seed` it is the same query. It may throw `Postponed`. */
  checkDigest(handle: string, digest: Buffer, seed?: Buffer): Promise<CheckResult> {
    return this.check(openWithAny(this.options, handle), new Digest(digest), { seed }, false);
  }

  private consent(own: OwnConsent, handle: string): Consent {
    const { route, scope, watch } = this.options;
    return {
      code: own.code,
      handle,
      ...mailtosOf(own, route.consortium.current.policy),
      status: () => this.status(own),
      granted: (options) =>
        scope.wait(options?.signal, (signal) =>
          this.calls.through(own, () => watch.granted(own.id, own.confirmBy, this.watching(own, signal), signal)),
        ),
      resend: () => this.resend(handle),
      check: (password, options) => this.check(own, password, { ...options, seed: undefined }, false),
      canary: async (password) => {
        const { verdict } = await this.check(own, password, undefined, true);
        if (verdict === 'fresh') {
          throw new UnalikeError(
            'canary-failed',
            'A password that is known to be reused was called fresh. Check that the other site still holds it, then tell the operators.',
          );
        }
        if (verdict === 'unknown')
          throw new UnalikeError('unavailable', 'The canary proves nothing: a site did not answer.');
      },
    };
  }

  private withHandle<T>(handle: string, work: (own: OwnConsent, signal: AbortSignal) => Promise<T>): Promise<T> {
    return this.options.scope.call(undefined, async (signal) => work(openWithAny(this.options, handle), signal));
  }

  private status(own: OwnConsent): Promise<ConsentStatus> {
    return this.options.scope.call(undefined, async (signal) => {
      const { state, confirmations, needed, queriesLeft, by } = await this.calls.read(own, signal);
      return { state, confirmations, needed, queriesLeft, ...(by && { by }) };
    });
  }

  /** Reads for `granted`. Replicas keep addresses in memory only, so it offers the address again while mails are missing. */
  private watching(own: OwnConsent, parent: AbortSignal): () => Promise<ConsentStatus> {
    let offeredAt = Date.now();
    return () =>
      this.options.scope.call(parent, async (signal) => {
        const status = await this.calls.read(own, signal);
        if (status.state === 'pending' && status.mailed < status.needed && Date.now() > offeredAt + OFFER_AGAIN_MS) {
          offeredAt = Date.now();
          this.calls.offerAddress(own, parent).catch(() => {});
        }
        return status;
      });
  }

  private check(own: OwnConsent, password: string | Digest, options: OwnCheckOptions | undefined, isCanary: boolean) {
    const { route, scope, checker, decoys, defaults, onVerdict } = this.options;
    return scope.call(options?.signal, async (signal) => {
      if (!(password instanceof Digest)) checkPassword(password);
      const { id: consortiumId, current } = route.consortium;
      const setSize = options?.setSize ?? defaults().setSize;
      if (!Number.isInteger(setSize) || setSize < 1 || setSize > current.policy.maxSetSize) {
        throw new UnalikeError(
          'invalid-argument',
          `setSize must be a whole number from 1 to ${current.policy.maxSetSize}.`,
        );
      }
      const account = accountKey(consortiumId, own.address);
      const consent = {
        id: own.id,
        account,
        endsBy: own.confirmBy + LONGEST_GRANT_MS,
        seed: options?.seed,
        identity: own.identity,
      };
      const checking = this.calls.through(own, (directory) =>
        checker.check({ ...consent, directory }, password, setSize, signal),
      );
      // Only a form that refuses a password leads to a second query, which the decoys hide.
      const padded = isCanary || password instanceof Digest ? undefined : decoys;
      padded?.around(hex(own.id), checking, {
        usage: async () => {
          const { queriesLeft, by } = await this.status(own);
          // A standing consent's budget is the person's, for a year.
          return { spent: current.policy.queryBudget - queriesLeft, left: by === 'standing' ? 0 : queriesLeft };
        },
        send: () =>
          this.calls.through(own, (directory) => checker.decoy({ ...consent, directory }, setSize, scope.closing)),
      });
      const result = await checking;
      this.calls.noteGranted(own);
      onVerdict(result, isCanary);
      return result;
    });
  }
}

function mailtosOf(
  { id, locale, standingDays }: OwnConsent,
  { mailbox }: Policy,
): Pick<Consent, 'mailto' | 'standingMailto'> {
  if (mailbox === '') return {};
  const mailto = wordedMailto(mailbox, { consent: id }, locale);
  return standingDays
    ? { mailto, standingMailto: wordedMailto(mailbox, { consent: id, standingDays }, locale) }
    : { mailto };
}
