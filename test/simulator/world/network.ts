import { decode } from '../../../src/protocol/codec.js';
import type { ConsensusMessage } from '../../../src/protocol/generated/messages.js';
import type { Host } from './host.js';
import type { Party } from './parties.js';
import type { World } from './world.js';

/** By field number in `ConsensusMessage`. */
const KINDS = [
  ...[undefined, undefined, 'prePrepare', 'vote', 'checkpointVote', 'checkpoint', 'viewChange', 'newView', 'progress'],
  ...['forward', 'fetchDecisions', 'fetchBatch', 'decision', 'fetchNodes', 'nodes', 'handovers'],
];

/** A message's bytes, decoded only if somebody looks inside. */
export class Parcel {
  /** The message's field, except that a vote is a 'prepare' or a 'commit'. */
  readonly kind: string | undefined;
  private decoded: Partial<ConsensusMessage> | undefined;

  constructor(readonly bytes: Buffer) {
    // The epoch comes first, and in a simulation it takes one byte.
    const kind = KINDS[bytes[bytes[0] === 8 ? 2 : 0] >> 3];
    this.kind = kind === 'vote' ? (this.message.vote?.commit ? 'commit' : 'prepare') : kind;
  }

  get message() {
    this.decoded ??= decode('ConsensusMessage', this.bytes) ?? {};
    return this.decoded;
  }

  /** For traces: the fields that are set, and the first bytes of each byte string. */
  toString() {
    const brief = (key: string, value) => {
      if (value?.type === 'Buffer') return Buffer.from(value.data.slice(0, 3)).toString('hex') || undefined;
      return key === 'kind' || key.startsWith('signature') ? undefined : value || undefined;
    };
    return JSON.stringify(this.message, brief).replaceAll('"', '');
  }
}

export type Filter = (from: Host, to: Host, parcel: Parcel) => boolean;

export interface Rule {
  readonly filter: Filter;
  readonly holds: boolean;
  readonly caught: { from: Host; to: Host; parcel: Parcel }[];
  /** Ends the rule, and sends on what it held. */
  lift(): void;
}

/** The links between replicas. Like TLS, it never lies about the sender. */
export class Network {
  loss = 0;
  duplication = 0;
  /** The one-way delay between two parties, which comes on top of the rest. */
  baseMs: (from: Party, to: Party) => number = () => 0;
  /** Each message takes 1 ms and up to this much more, so any two may swap. */
  jitterMs = 4;
  /** The share of messages that take up to three seconds. */
  stragglers = 0;
  sent = 0;
  private rules: Rule[] = [];

  constructor(private readonly world: World) {}

  drop(filter: Filter) {
    return this.addRule(filter, false);
  }

  hold(filter: Filter) {
    return this.addRule(filter, true);
  }

  /** Cuts these hosts off from all the others, both ways. */
  isolate(...hosts: Host[]) {
    return this.drop((from, to) => hosts.includes(from) !== hosts.includes(to));
  }

  /** Shows each message that is sent from now on to `observer`. */
  tap(observer: (...sent: Parameters<Filter>) => unknown) {
    return this.drop((from, to, parcel) => {
      observer(from, to, parcel);
      return false;
    });
  }

  heal() {
    for (const rule of this.rules) rule.lift();
  }

  send(from: Host, to: Host, parcel: Parcel) {
    const { random, timeline } = this.world;
    this.sent++;
    let caught = false;
    for (const rule of this.rules) {
      if (!rule.filter(from, to, parcel) || caught) continue;
      rule.caught.push({ from, to, parcel });
      caught = true;
    }
    if (caught || this.loses()) return;
    const deliver = () => to.receive(from, parcel);
    timeline.after(this.delay(from.party, to.party), deliver);
    if (this.duplication > 0 && random.chance(this.duplication)) timeline.after(random.between(1, 500), deliver);
  }

  loses() {
    return this.loss > 0 && this.world.random.chance(this.loss);
  }

  /** The base delay varies by a tenth. */
  delay(from: Party, to: Party) {
    const { random } = this.world;
    const straggles = this.stragglers > 0 && random.chance(this.stragglers);
    const baseMs = this.baseMs(from, to);
    return (
      (baseMs && baseMs * (0.9 + 0.2 * random.fraction())) + 1 + random.fraction() * (straggles ? 3000 : this.jitterMs)
    );
  }

  private addRule(filter: Filter, holds: boolean) {
    const rule: Rule = {
      filter,
      holds,
      caught: [],
      lift: () => {
        if (!this.rules.includes(rule)) return;
        this.rules = this.rules.filter((other) => other !== rule);
        if (holds) for (const { from, to, parcel } of rule.caught) this.send(from, to, parcel);
      },
    };
    this.rules = [...this.rules, rule];
    return rule;
  }
}
