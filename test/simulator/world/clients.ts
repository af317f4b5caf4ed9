import { ReplyTally } from '../../../src/net/reply-tally.js';
import { decode, encode } from '../../../src/protocol/codec.js';
import type { OperationInit, Result, SignedRequest } from '../../../src/protocol/generated/messages.js';
import { requestDigest, signRequest } from '../../../src/protocol/request.js';
import type { Answer, Host } from './host.js';
import { ANONYMOUS, type Party } from './parties.js';
import type { World } from './world.js';

const RETRY_MS = 900;
/** A client gives up on a request of this age, well inside the time for which replicas take it. */
const PATIENCE_MS = 30_000;

/** One request, as its client saw it. */
export interface Call {
  readonly id: string;
  readonly client: Party;
  readonly operation: OperationInit;
  readonly request: SignedRequest;
  readonly issuedAt: number;
  /** In simulated time, which is true and never leaps. */
  readonly invoked: number;
  returned?: number;
  /** What f+1 replicas replied. */
  result?: Result;
  abandoned?: boolean;
  /** No correct replica may run it. */
  readonly malformed?: boolean;
  /** It ran, and a restore of all replicas undid that. It may run again, but its client listens no more. */
  undone?: boolean;
  /** Each host's latest answer. */
  readonly answers: Map<Host, Answer>;
}

export interface CallOptions {
  /** Sends only to these, once. By default it sends to every replica until it has a result. */
  readonly only?: readonly Host[];
  readonly malformed?: boolean;
  readonly onResult?: (result: Result) => void;
}

/** Sites and operators, as callers of the directory. */
export class Clients {
  readonly calls = new Map<string, Call>();

  constructor(private readonly world: World) {}

  get waiting() {
    return [...this.calls.values()].filter((call) => !call.result && !call.abandoned);
  }

  call(client: Party, operation: OperationInit, { only, malformed, onResult }: CallOptions = {}) {
    const { founding, random, clock: issuedAt, timeline } = this.world;
    const fields = { nonce: random.bytes(16), issuedAt, operation: encode('Operation', operation) };
    const request = signRequest(founding.id, client, fields);
    const id = requestDigest(founding.id, request.body).toString('latin1');
    const call: Call = {
      id,
      client,
      operation,
      request,
      issuedAt,
      malformed,
      invoked: timeline.now,
      answers: new Map(),
    };
    this.calls.set(id, call);
    this.world.trace?.(`${client.name} calls ${Object.keys(operation)}`);
    if (only) {
      call.abandoned = true;
      this.send(call, only, new ReplyTally(), onResult);
    } else this.insist(call, new ReplyTally(), onResult);
    return call;
  }

  /** Sends a request again, as a retry or as a replay. */
  resend(call: Call, hosts: readonly Host[]) {
    this.send(call, hosts, new ReplyTally());
  }

  undo(id: string) {
    Object.assign(this.calls.get(id), { undone: true, abandoned: true, result: undefined, returned: undefined });
  }

  private insist(call: Call, tally: ReplyTally, onResult?: CallOptions['onResult']) {
    const { world } = this;
    if (call.result || call.undone) return;
    const { roster } = world;
    const mayCall = ANONYMOUS.includes(call.client)
      ? roster.policy.allowAnonymous
      : roster.member(call.client.publicKey);
    if (world.clock - call.issuedAt > PATIENCE_MS || !mayCall) {
      call.abandoned = true;
      return;
    }
    this.send(call, world.seated, tally, onResult);
    world.timeline.after(RETRY_MS, () => this.insist(call, tally, onResult));
  }

  private send(call: Call, hosts: readonly Host[], tally: ReplyTally, onResult?: CallOptions['onResult']) {
    const { network, timeline, history } = this.world;
    const hear = (host: Host, answer: Answer) => {
      call.answers.set(host, answer);
      if (typeof answer === 'string' || call.result || call.undone) return;
      tally.record(host.party.publicKey, answer);
      const agreed = tally.agreed(this.world.roster);
      if (!agreed) return;
      call.returned = timeline.now;
      call.result = decode('Result', agreed.result);
      onResult?.(call.result);
    };
    for (const host of hosts) {
      if (network.loses()) continue;
      timeline.after(network.delay(call.client, host.party), () =>
        host.submit(call.request, (answer) => {
          if (!host.byzantine && typeof answer !== 'string') history.replied(host, call, answer);
          if (!network.loses()) timeline.after(network.delay(host.party, call.client), () => hear(host, answer));
        }),
      );
    }
  }
}
