/** Replicas that run an earlier protocol, stop where they are, and start again under today's. One seed picks it all. */
import { vi } from 'vitest';
import { decode } from '../../src/protocol/codec.js';
import { foundConsortium } from '../../src/protocol/consortium.js';
import { parseRoster } from '../../src/protocol/roster.js';
import { Machine } from '../../src/replica/consensus/machine.js';
import { party, verify } from '../simulator/world/parties.js';
import { Random } from '../simulator/world/random.js';
import { counters, replicaNames, requestOf } from './toy-consortium.js';

/** The shipped consensus with the protocol's number set back, which is all that it knows of an earlier release. */
async function loadEarlier() {
  vi.resetModules();
  vi.doMock('../../src/protocol/policy.js', async (original) => ({ ...(await original()), PROTOCOL: 2 }));
  const modules = [await import('../../src/replica/consensus/machine.js'), await import('./toy-consortium.js')];
  vi.doUnmock('../../src/protocol/policy.js');
  return Object.assign({}, ...modules);
}

const earlier = await loadEarlier();

/** It leaves another state than today's, so a replica that executed its own tail again would differ from the others. */
const earlierCounters = {
  ...earlier.counters,
  execute(request, execution) {
    execution.state.put(Buffer.from(`only before ${request.operation}`.slice(0, 100)), Buffer.alloc(300));
    return earlier.counters.execute(request, execution);
  },
};

const SETTINGS = { checkpointInterval: 4, window: 8, pipeline: 2, retained: 16 };

export class UpgradeWorld {
  now = 1_800_000_000_000;
  readonly random: Random;
  readonly names: string[];
  /** One for each process. Two with one name are a replica that tells each peer one of two histories. */
  hosts = [];
  /** The keys of the writes that f+1 replicas acknowledged, and of all that were sent. */
  readonly acknowledged = new Set<string>();
  readonly submitted: string[] = [];
  loses = (_from, _to, _message) => false;
  /** The chance that a host is killed at one of its writes, which then may or may not be on its disk. */
  killChance = 0;
  kills = 0;
  /** Each handover vote that a name has sent, by epoch. */
  readonly signed = new Map<string, Set<string>>();
  private readonly first;
  private readonly replies = new Map<string, Set<string>>();
  private queue = [];

  constructor(seed: number, size = 4) {
    this.random = new Random(seed);
    this.names = replicaNames(size);
    this.first = earlier.rosterOf(this.names, party);
    for (const name of this.names) this.start({ name, disk: new Map(), isEarlier: true });
    this.pass(300);
  }

  get faults() {
    return this.first.faults;
  }

  host(name: string) {
    return this.hosts.find((each) => each.name === name);
  }

  start(host) {
    const options = {
      store: host.disk,
      identity: party(host.name),
      verify,
      settings: SETTINGS,
      nonce: this.random.bytes(16),
    };
    host.machine = host.isEarlier
      ? new earlier.Machine({ ...options, consortium: foundConsortium(this.first), application: earlierCounters })
      : new Machine({ ...options, consortium: foundConsortium(parseRoster(this.first.bytes)), application: counters });
    if (!this.hosts.includes(host)) this.hosts.push(host);
    return host;
  }

  upgrade(host) {
    return this.start(Object.assign(host, { isEarlier: false }));
  }

  stop(host) {
    host.machine = undefined;
  }

  write(operation = { add: `key ${this.submitted.length}`, pad: 400 }) {
    const callId = this.submitted.push(operation.add) - 1;
    const request = requestOf({ id: this.first.consortiumId }, party('alpha'), operation, this.now);
    for (const host of this.hosts) this.queue.push([host, { kind: 'request', callId, request }]);
    this.settle();
    return operation.add;
  }

  /** Has the earlier release enact a roster with the same members. */
  enactRoster() {
    this.write({ roster: earlier.rosterOf(this.names, party, this.first).bytes.toString('hex') });
  }

  pass(ms: number, isDone = () => false) {
    for (let passed = 0; passed < ms && !isDone(); passed += 100) {
      this.now += 100;
      for (const host of this.hosts) {
        if (host.restartAt <= this.now) this.start(Object.assign(host, { restartAt: undefined }));
        this.queue.push([host, { kind: 'tick' }]);
      }
      this.settle();
    }
  }

  private settle() {
    for (const [host, event, machine = host.machine] of this.queue) {
      if (machine !== host.machine) continue;
      for (const effect of machine?.step(event, this.now) ?? []) if (host.machine) this.perform(host, effect);
    }
    this.queue = [];
  }

  private perform(host, effect) {
    if (effect.kind === 'write') this.save(host, effect.changes);
    if (effect.kind === 'send') this.send(host, effect);
    if (effect.kind === 'scratch-unused')
      for (const key of host.disk.keys()) if (key.startsWith('ox')) host.disk.delete(key);
    if (effect.kind !== 'reply') return;
    const key = this.submitted[effect.callId];
    this.replies.set(key, (this.replies.get(key) ?? new Set()).add(host.name));
    if (key && this.replies.get(key).size > this.faults) this.acknowledged.add(key);
  }

  private save(host, changes) {
    const isKilled = this.random.chance(this.killChance);
    if (!isKilled || this.random.chance(0.5)) {
      for (const [key, value] of changes) value ? host.disk.set(key, value) : host.disk.delete(key);
    }
    if (!isKilled) return void this.queue.push([host, { kind: 'written' }, host.machine]);
    this.kills++;
    Object.assign(host, { machine: undefined, restartAt: this.now + this.random.between(100, 1500) });
  }

  private send(from, { to: key, bytes }) {
    const message = decode('ConsensusMessage', bytes);
    const { roster, root } = message.checkpointVote ?? {};
    if (roster?.length && !from.isEarlier) {
      const place = `${from.name} ${message.epoch}`;
      this.signed.set(place, (this.signed.get(place) ?? new Set()).add(Buffer.concat([root, roster]).toString('hex')));
    }
    for (const to of this.hosts) {
      // The links' fence keeps the two releases apart.
      if (!party(to.name).publicKey.equals(key) || to.isEarlier !== from.isEarlier || this.loses(from, to, message))
        continue;
      this.queue.push([to, { kind: 'message', from: party(from.name).publicKey, bytes }]);
    }
  }
}
