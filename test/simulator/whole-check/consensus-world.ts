import { verifySignature } from '../../../src/crypto/signature.js';
import { decode, encode } from '../../../src/protocol/codec.js';
import { errorOfRefusal } from '../../../src/protocol/refusals.js';
import { signRequest } from '../../../src/protocol/request.js';
import { Machine } from '../../../src/replica/consensus/machine.js';
import { DEFAULT_SETTINGS } from '../../../src/replica/consensus/settings.js';
import { directory } from '../../../src/replica/directory/directory.js';
import { Condition, withDeadline } from '../../../src/runtime/waiting.js';
import { sleep } from './runtime.js';
import { World } from './world.js';

const OFFER_MS = 1000;
const PING_MS = 1000;
const ORDER_MS = 15_000;

/** A world whose replicas run the shipped consensus, on disks in memory, in place of the ideal log. */
export class ConsensusWorld extends World {
  /** Every replica that has run, including those that have left the roster. */
  private readonly hosts = new Map();
  private readonly founding = this.directory.consortium;
  private readonly callers = new Map();
  private readonly executed = new Set<string>();
  private calls = 0;
  /** The state that is being changed, while the promises look at an operation. */
  private executing;

  constructor(...options) {
    super(...options);
    const latest = () => {
      const machines = [...this.hosts.values()].map(({ machine }) => machine);
      const rank = (machine) => 1e9 * machine.consortium.current.epoch + machine.status().executed;
      return machines.reduce((best, each) => (rank(each) > rank(best) ? each : best), machines[0]);
    };
    Object.defineProperties(this.directory, {
      consortium: { get: () => latest()?.consortium ?? this.founding },
      state: { get: () => this.executing ?? latest().state },
    });
  }

  seenBy(replica) {
    const { machine } = this.hosts.get(replica);
    return { consortium: machine.consortium, get: machine.state.get };
  }

  started(replica) {
    const disk = this.hosts.get(replica)?.disk ?? new Map();
    const application = { ...directory, execute: (request, execution) => this.observe(request, execution) };
    const options = { store: disk, identity: replica.identity, verify: verifySignature, application };
    const host = {
      replica,
      disk,
      machine: new Machine({ ...options, consortium: this.directory.consortium, nonce: this.random.bytes(16) }),
    };
    this.hosts.set(replica, host);
    for (const peer of this.replicas.filter((other) => other !== replica)) {
      const measure = (at, { identity }) =>
        this.step(this.hosts.get(at), {
          kind: 'round-trip',
          peer: identity.publicKey,
          ms: 2 * this.baseMs(replica, peer),
        });
      setTimeout(() => [measure(replica, peer), measure(peer, replica)], PING_MS);
    }
    const ticker = setInterval(() => {
      if (this.isRunning(host)) this.step(host, { kind: 'tick' });
      else clearInterval(ticker);
    }, DEFAULT_SETTINGS.tickMs);
  }

  /** As a client does: it offers the request to every replica, and believes f+1 equal results, or its own replica's. */
  async order(party, operation, parent: AbortSignal) {
    const fields = { nonce: this.random.bytes(16), issuedAt: Date.now(), operation: encode('Operation', operation) };
    const request = signRequest(this.founding.id, party.identity, fields);
    const [results, changes, callId] = [new Map(), new Condition(), this.calls++];
    this.callers.set(callId, (replica, result) =>
      this.carry(replica, party, () => changes.notify(results.set(replica, result))),
    );
    const agreed = () => {
      const all = [...results.values()];
      const byMost = all.find((result) => all.filter((other) => other.equals(result)).length > this.roster.faults);
      return this.hosts.has(party) ? results.get(party) : byMost;
    };
    const bytes = await withDeadline(ORDER_MS, [parent], async (signal) => {
      void (async () => {
        for (; !signal.aborted; await sleep(OFFER_MS)) {
          for (const replica of this.replicas.filter((each) => !results.has(each))) {
            this.carry(party, replica, () => this.step(this.hosts.get(replica), { kind: 'request', callId, request }));
          }
        }
      })();
      return changes.until(agreed, signal);
    }).finally(() => this.callers.delete(callId));
    const result = decode('Result', bytes);
    if (result.failure) throw errorOfRefusal(result.failure);
    return result;
  }

  private isRunning(host) {
    return host && !host.replica.down && this.hosts.get(host.replica) === host;
  }

  private carry(from, to, arrive: () => void) {
    setTimeout(() => this.isCut(from, to) || arrive(), from === to ? 1 : this.delayMs(from, to));
  }

  private step(host, event) {
    if (!this.isRunning(host)) return;
    const { replica, disk, machine } = host;
    for (const effect of machine.step(event, Date.now())) {
      if (effect.kind === 'write') {
        setTimeout(
          () => {
            if (!this.isRunning(host)) return;
            for (const [key, value] of effect.changes) value ? disk.set(key, value) : disk.delete(key);
            this.step(host, { kind: 'written' });
          },
          this.random.between(1, 5),
        );
      } else if (effect.kind === 'send') {
        const peer = [...this.hosts.keys()].find(({ identity }) => identity.publicKey.equals(effect.to));
        const message = { kind: 'message', from: replica.identity.publicKey, bytes: effect.bytes };
        if (peer) this.carry(replica, peer, () => this.step(this.hosts.get(peer), message));
      } else if (effect.kind === 'reply') this.callers.get(effect.callId)?.(replica, effect.result);
      else if (effect.kind === 'notice') replica.hear(effect.notice);
      else if (effect.kind === 'consortium' || effect.kind === 'state-replaced') replica.hear({ kind: 'key' });
      else if (effect.incident === 'view-change') this.reach('consensus: a view change');
      if (['executed', 'consortium', 'state-replaced'].includes(effect.kind)) replica.changes.notify();
    }
  }

  /** Shows the promises each operation once, when the first replica executes it. */
  private observe(request, execution) {
    const outcome = directory.execute(request, execution);
    if (this.executed.has(request.id)) return outcome;
    this.executed.add(request.id);
    const party = [...this.hosts.keys(), ...this.sites].find(({ identity }) =>
      identity.publicKey.equals(request.client),
    );
    const [operation, result] = [decode('Operation', request.operation), decode('Result', outcome.result)];
    this.trace(`log: ${operation.kind} by ${party.name}: ${result.failure?.reason ?? 'done'}`);
    this.executing = execution.state;
    try {
      if (!result.failure) this.promises.executed(party, operation, result);
    } catch (error) {
      this.promises.broken(error);
    }
    this.executing = undefined;
    return outcome;
  }
}
