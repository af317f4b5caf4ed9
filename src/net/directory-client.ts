import { randomBytes } from 'node:crypto';
import { hex } from '../crypto/bytes.js';
import type { Identity } from '../crypto/signature.js';
import { decode, encode } from '../protocol/codec.js';
import { type Consortium, followHandovers } from '../protocol/consortium.js';
import { sayHello } from '../protocol/fence.js';
import type { HandoverChain, OperationInit, Result, SignedRequest } from '../protocol/generated/messages.js';
import { errorOfRefusal } from '../protocol/refusals.js';
import { NONCE_BYTES, signRequest } from '../protocol/request.js';
import { namedKey, retirement } from '../protocol/site-keys.js';
import { roundTripTo, timerMs } from '../protocol/timers.js';
import { type ErrorCode, hasCode, UnalikeError } from '../runtime/errors.js';
import { abortError, Condition, pause, sharedController, withDeadline } from '../runtime/waiting.js';
import type { SocksRoute } from './dial.js';
import { followAddresses, KeptLink } from './kept-link.js';
import { type CallHandlers, type Link, type LinkOptions, MAX_FRAME_TO_SITE_BYTES } from './link.js';
import { ReplyTally } from './reply-tally.js';
import { TOR_HEARTBEAT_MS } from './tor.js';

const DEFAULT_TIMEOUT_MS = 15_000;
const DIAL_MS = 5000;
const TOR_DIAL_MS = 60_000;
const RESUBMIT_MS = 250;
const LAST_RESUBMIT_MS = 1000;
/**
 * What one replica says with these codes is not final: another may have taken the request, and can still have it ordered.
 * So the request is offered again, and the call ends with its result or with `unavailable`.
 */
const PASSING: readonly ErrorCode[] = ['unavailable', 'rate-limited'];
const LOOK_MS = 100;

export interface DirectoryClientOptions {
  readonly identity: Identity;
  /** A site's other keys. The client uses whichever key the roster names. */
  readonly oldKeys?: readonly Identity[];
  readonly consortium: Consortium;
  readonly socks?: SocksRoute;
  /** Makes this client a responder. */
  readonly ask?: CallHandlers['ask'];
  readonly onConsentChanged?: (consent: Buffer) => void;
  readonly onConsortium?: (consortium: Consortium) => void;
  readonly onBug?: (error: unknown) => void;
}

export interface OrderOptions {
  /** Replaces the default deadline of 15 seconds. */
  readonly signal?: AbortSignal;
  readonly issuedAt?: number;
}

/** A result with the replicas that gave it first, which are the ones most likely to be up. */
export type Ordered = Result & { readonly repliers: readonly Buffer[] };

/** Tells whether a condition has held for some time without a break. */
class Lasting {
  private since: number | undefined;

  constructor(private readonly ms: number) {}

  hasLasted(holds: boolean): boolean {
    this.since = holds ? (this.since ?? performance.now()) : undefined;
    return this.since !== undefined && performance.now() - this.since >= this.ms;
  }
}

/** Links to every replica, kept in step with the roster, and ordered operations over them. */
export class DirectoryClient {
  private chain: Consortium;
  private readonly links = new Map<string, KeptLink>();
  private readonly onNewLink = new Set<(kept: KeptLink) => void>();
  /** Requests for which f+1 replicas have no room yet. */
  private readonly heldBack = new Set<SignedRequest>();
  /** Whether a call has timed out since the last result. */
  private timedOut = false;
  private readonly stop = sharedController();

  constructor(private readonly options: DirectoryClientOptions) {
    this.chain = options.consortium;
    this.followRoster();
  }

  get consortium(): Consortium {
    return this.chain;
  }

  get identity(): Identity {
    return namedKey(this.chain.current, this.options);
  }

  get replicas(): KeptLink[] {
    return [...this.links.values()];
  }

  /** The time in which a quorum of replicas replies. */
  get roundTripMs(): number {
    return roundTripTo(
      this.chain.current.quorum,
      this.replicas.map(({ link }) => link?.roundTripMs),
    );
  }

  replica(key: Uint8Array): KeptLink | undefined {
    return this.links.get(hex(key));
  }

  /** Resolves with the result that f+1 replicas gave, and rejects if that result is a failure. */
  async order(operation: OperationInit, options: OrderOptions = {}): Promise<Ordered> {
    // Only a request that was never signed is sure to have no effect.
    if (this.heldBack.size > 0) {
      throw new UnalikeError(
        'rate-limited',
        'This site has too many requests waiting at the directory. Try again when some have finished.',
      );
    }
    const submitSigned = (signal: AbortSignal): ReturnType<DirectoryClient['submit']> => {
      const { identity } = this;
      const request = signRequest(this.chain.id, identity, {
        nonce: randomBytes(NONCE_BYTES),
        issuedAt: options.issuedAt ?? Date.now(),
        operation: encode('Operation', operation),
      });
      // A site's operations are harmless when repeated, so one that a change of key cut off is signed anew.
      return this.submit(request, identity, signal).catch((error: unknown) =>
        identity === this.identity || signal.aborted ? Promise.reject(error) : submitSigned(signal),
      );
    };
    const timeoutMs = options.signal ? 2 ** 31 - 1 : DEFAULT_TIMEOUT_MS;
    const agreed = await withDeadline(timeoutMs, [options.signal, this.stop.signal], submitSigned);
    const result = decode('Result', agreed.result);
    if (!result?.kind) throw new UnalikeError('unavailable', 'The directory gave an unknown result. Upgrade Unalike.');
    if (result.failure) throw errorOfRefusal(result.failure);
    return Object.assign(result, { repliers: agreed.repliers });
  }

  /** Learns from this replica of any epochs that came after the known ones. */
  async catchUp(link: Link): Promise<void> {
    const timeoutMs = this.options.socks ? TOR_DIAL_MS : DIAL_MS;
    for (let epoch = -1; epoch < this.chain.current.epoch; ) {
      epoch = this.chain.current.epoch;
      this.adopt(await sayHello(link, { epoch, serving: this.options.ask !== undefined }, timeoutMs));
    }
  }

  close(): void {
    this.stop.abort(new UnalikeError('closed', 'The site was closed.'));
    for (const kept of this.links.values()) kept.close();
  }

  private async submit(request: SignedRequest, signer: Identity, signal: AbortSignal) {
    const tally = new ReplyTally();
    const changes = new Condition();
    const offer = async (kept: KeptLink) => {
      for (let waitMs = RESUBMIT_MS; !signal.aborted; waitMs = Math.min(1.5 * waitMs, LAST_RESUBMIT_MS)) {
        kept.hurry();
        const link = kept.link ?? (await kept.ready(signal));
        // No signal: the late reply of a slower replica is cheaper to drop than to cancel.
        const word = await link.call('submit', request, { timeoutMs: 2 * TOR_DIAL_MS }).then(
          ({ result }) => result,
          (error: UnalikeError) => error,
        );
        if (link.isOpen) tally.record(link.peerKey, word);
        changes.notify();
        if (!hasCode(word, ...PASSING)) return;
        await pause(waitMs, signal);
      }
    };
    const start = (kept: KeptLink) => void offer(kept).catch(() => {});
    const { roundTripMs } = this;
    const [refused, cutOff] = [
      new Lasting(timerMs('refusal', roundTripMs)),
      new Lasting(timerMs('outage', roundTripMs)),
    ];
    const decided = () => {
      const roster = this.chain.current;
      const agreed = tally.agreed(roster);
      if (agreed) return agreed;
      const retired = retirement(this.chain, signer);
      if (retired) throw retired;
      if (cutOff.hasLasted(this.isCutOff())) throw this.explain(tally);
      const refusal = tally.refusal(roster, roster.faults + 1, 'code');
      if (refusal?.code === 'rate-limited') this.heldBack.add(request);
      else this.heldBack.delete(request);
      const final = refusal && !PASSING.includes(refusal.code) ? refusal : undefined;
      const outvoted = final && tally.refusal(roster, roster.replicas.length - roster.faults, 'code');
      if (refused.hasLasted(final !== undefined) || outvoted) throw final;
      return undefined;
    };
    const timer = setInterval(() => changes.notify(), LOOK_MS);
    this.onNewLink.add(start);
    for (const kept of this.links.values()) start(kept);
    try {
      const agreed = await changes.until(decided, signal);
      this.timedOut = false;
      return agreed;
    } catch (error) {
      if (!signal.aborted || !hasCode(abortError(signal), 'unavailable')) throw error;
      this.timedOut = true;
      throw this.explain(tally);
    } finally {
      clearInterval(timer);
      this.heldBack.delete(request);
      this.onNewLink.delete(start);
    }
  }

  /**
   * Whether too many replicas are known to be out of reach. A result needs f+1 replies. With more than that but short
   * of a quorum, the others may still reach each other, so it takes a call that has timed out to tell.
   */
  private isCutOff(): boolean {
    const { faults, quorum } = this.chain.current;
    const possible = this.replicas.filter((kept) => kept.link ?? !kept.trouble).length;
    return possible <= faults || (possible < quorum && this.timedOut);
  }

  private explain(tally: ReplyTally): UnalikeError {
    const roster = this.chain.current;
    const shared = tally.refusal(roster, roster.faults + 1, 'message');
    if (shared?.code === 'rate-limited') {
      return new UnalikeError('unavailable', 'The directory had no room for the request in time. Try again later.');
    }
    if (shared) return shared;
    const up = this.replicas.filter((kept) => kept.link).length;
    // A cause that replicas share, such as their release, says more than one replica's being down.
    const troubles = this.replicas.flatMap((kept) => (kept.link ? [] : (kept.trouble ?? [])));
    const trouble = troubles.find((each, at) => troubles.lastIndexOf(each) > at) ?? troubles[0];
    const reach = `${up} of ${roster.replicas.length} replicas are connected and ${roster.quorum} must work`;
    return new UnalikeError(
      'unavailable',
      `The directory did not answer in time: ${reach}. ${trouble ? `${trouble} ` : ''}Try again later.`,
    );
  }

  /** Takes those of the handovers that continue the chain. Throws if one does not verify. */
  adopt(handovers: HandoverChain): void {
    const chain = followHandovers(this.chain, handovers);
    if (chain === this.chain || this.stop.signal.aborted) return;
    this.chain = chain;
    this.followRoster();
    this.options.onConsortium?.(chain);
  }

  private followRoster(): void {
    const { socks, ask, onConsentChanged, onBug } = this.options;
    const { identity } = this;
    for (const [id, kept] of this.links) if (kept.options.identity !== identity && this.links.delete(id)) kept.close();
    const served: LinkOptions = {
      heartbeatMs: socks && TOR_HEARTBEAT_MS,
      maxFrameBytes: MAX_FRAME_TO_SITE_BYTES,
      calls: { ask },
      notes: {
        handovers: (handovers, link) => {
          this.adopt(handovers);
          if (handovers.firstEpoch > this.chain.current.epoch) this.catchUp(link).catch(() => link.close());
        },
        consentChanged: ({ consent }) => onConsentChanged?.(consent),
      },
      onBug,
    };
    const added = followAddresses(this.links, this.chain.current.replicas, ({ key, address }) => {
      const options = { ...served, address, peerKey: key, identity, socks, timeoutMs: socks ? TOR_DIAL_MS : DIAL_MS };
      return new KeptLink(options, (link) => {
        link.ping();
        return this.catchUp(link);
      });
    });
    for (const kept of added) for (const start of this.onNewLink) start(kept);
  }
}
