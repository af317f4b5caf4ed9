import { hash } from '../../../crypto/hash.js';
import { decode, encode } from '../../../protocol/codec.js';
import { foundConsortium } from '../../../protocol/consortium.js';
import type { Closing, HeldClosing } from '../../../protocol/generated/messages.js';
import { PROTOCOL } from '../../../protocol/policy.js';
import { NONCE_BYTES, signRequest } from '../../../protocol/request.js';
import { signedByReplicas } from '../../../protocol/roster.js';
import type { Application } from '../application.js';
import type { Context } from '../context.js';
import type { Event } from '../events.js';
import type { Machine, MachineOptions } from '../machine.js';
import { KEYS } from '../records.js';
import { holdingStatement } from './closing-plan.js';

export type MachineMaker = (options: MachineOptions<never>) => Machine<never>;

const CHOSEN = Buffer.from('closing');

/** Takes only closings that a quorum holds, and keeps the first. */
function firstClosing({ roster, verify }: Context): Application<never> {
  return {
    accepts({ client, operation }) {
      const held = roster.member(client)?.role === 'replica' && decode('HeldClosing', operation);
      return (
        !!held && signedByReplicas(roster, holdingStatement(roster, held.closing), held.holders, roster.quorum, verify)
      );
    },
    execute({ operation }, { state }) {
      const held = decode('HeldClosing', operation);
      if (held && !state.get(CHOSEN)) state.put(CHOSEN, held.closing);
      return { result: Buffer.of(1) };
    },
  };
}

/**
 * Picks one of the replicas' closings. That is consensus, so it is a second, short-lived log: the same machine among
 * the same replicas, under another id and other keys of the store.
 */
export class ClosingAgreement {
  private readonly machine: Machine<never>;
  private readonly prefix: string;

  /** `isIntact` is the replica's word that its store has lost nothing. */
  constructor(
    private readonly context: Context,
    makeMachine: MachineMaker,
    isIntact: boolean,
  ) {
    const { roster, journal, identity, verify, nonce, settings } = context;
    const id = hash('upgrade', roster.consortiumId, roster.epoch);
    this.prefix = `${KEYS.upgrade(roster.epoch)}log/`;
    this.machine = makeMachine({
      store: { get: (key) => journal.get(this.prefix + key) },
      consortium: foundConsortium({ ...roster, epoch: 0, protocol: PROTOCOL, consortiumId: id, voteContext: id }),
      application: firstClosing(context),
      fresh: isIntact && !journal.get(this.prefix + KEYS.header),
      ...{ identity, verify, nonce, settings },
    });
  }

  get chosen(): Closing | undefined {
    const bytes = this.machine.state.get(CHOSEN);
    return bytes && decode('Closing', bytes);
  }

  propose(held: HeldClosing): void {
    const { identity, now } = this.context;
    const nonce = hash('closing-nonce', this.context.nonce).subarray(0, NONCE_BYTES);
    const fields = { nonce, issuedAt: Math.floor(now), operation: encode('HeldClosing', held) };
    this.step({ kind: 'request', callId: 0, request: signRequest(this.machine.consortium.id, identity, fields) });
  }

  /** The outer journal holds back whatever is sent after a write, so to this machine a write is done at once. */
  step(event: Event): void {
    const { context } = this;
    for (const effect of this.machine.step(event, context.now)) {
      if (effect.kind === 'send') context.send(effect.to, { upgrade: { agreement: effect.bytes } });
      if (effect.kind !== 'write') continue;
      for (const [key, value] of effect.changes) context.journal.set(this.prefix + key, value);
      this.step({ kind: 'written' });
    }
  }
}
