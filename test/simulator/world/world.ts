import type { Consortium } from '../../../src/protocol/consortium.js';
import { DEFAULT_SETTINGS, type Settings } from '../../../src/replica/consensus/settings.js';
import { History } from '../checks/history.js';
import { Votes } from '../checks/votes.js';
import { Clients } from './clients.js';
import { Host } from './host.js';
import { Network, type Parcel } from './network.js';
import { type Party, partyOf } from './parties.js';
import { Random } from './random.js';
import { type Founding, foundingConsortium } from './rosters.js';
import { Timeline } from './timeline.js';

const FIRST_CLOCK = Date.UTC(2030, 0, 1);

export interface WorldOptions {
  readonly random?: Random;
  readonly size?: number;
  readonly founding?: Founding;
  readonly settings?: Partial<Settings>;
  readonly trace?: (line: string) => void;
}

/** A whole consortium in one thread, with the checks that watch it. Its hosts are made but not started. */
export class World {
  /** No fault may strike any more, not even one that was already on its way. */
  healed = false;
  readonly timeline = new Timeline();
  readonly network = new Network(this);
  readonly clients = new Clients(this);
  readonly history = new History(this);
  readonly votes = new Votes(this);
  readonly hosts: Host[] = [];
  readonly random: Random;
  readonly settings: Settings;
  readonly founding: Consortium;
  /** The longest chain of rosters that a correct replica has reached. */
  consortium: Consortium;
  /** How far all clocks have leapt together. */
  leapMs = 0;
  /** How often each kind of fault, lie and recovery has happened. */
  readonly reached = new Map<string, number>();
  /** Depends on the time, ends and size of every delivery, so two runs with equal fingerprints went the same way. */
  fingerprint = 0;
  readonly trace: ((line: string) => void) | undefined;
  private readonly byParty = new Map<Party, Host[]>();

  constructor({ random = new Random(0), size = 4, founding, settings, trace }: WorldOptions = {}) {
    this.random = random;
    this.settings = { ...DEFAULT_SETTINGS, ...settings };
    this.founding = foundingConsortium(size, founding);
    this.consortium = this.founding;
    this.trace = trace && ((line) => trace(`${this.timeline.now.toFixed(1).padStart(9)}  ${line}`));
    for (const { key } of this.roster.replicas) this.addHost(partyOf(key));
  }

  /** What a perfect clock shows. */
  get clock() {
    return FIRST_CLOCK + this.leapMs + Math.floor(this.timeline.now);
  }

  get roster() {
    return this.consortium.current;
  }

  /** The hosts whose keys are in the roster. */
  get seated() {
    return this.roster.replicas.flatMap(({ key }) => this.hostsOf(key));
  }

  /** Those of them that must keep every promise. */
  get correct() {
    return this.seated.filter((host) => !host.byzantine && !host.doomed);
  }

  /** The primary of the highest view that a running replica of the present epoch is in. */
  get primary() {
    const current = this.seated.filter((host) => host.machine?.consortium.current.epoch === this.roster.epoch);
    const view = Math.max(0, ...current.map((host) => host.status.view));
    return this.hostsOf(this.roster.replicas[view % this.roster.replicas.length].key)[0];
  }

  hostsOf(key: Buffer) {
    return this.byParty.get(partyOf(key)) ?? [];
  }

  /** A second host with one key is that key's twin. */
  addHost(party: Party) {
    const namesakes = this.hosts.filter((host) => host.party.name === party.name).length;
    const host = new Host(this, party, party.name + "'".repeat(namesakes), this.consortium);
    const sharing = [...(this.byParty.get(party) ?? []), host];
    if (sharing.length > 1) for (const twin of sharing) twin.byzantine = true;
    this.byParty.set(party, sharing);
    this.hosts.push(host);
    return host;
  }

  /** The transport tells both ends, a moment later. */
  announceLink(one: Host, other: Host, kind: 'connected' | 'disconnected') {
    this.timeline.after(this.network.delay(one.party, other.party), () => {
      one.step({ kind, peer: other.party.publicKey });
      other.step({ kind, peer: one.party.publicKey });
    });
  }

  note(what: string, host?: Host) {
    this.reached.set(what, (this.reached.get(what) ?? 0) + 1);
    this.trace?.(host ? `${what} (${host.name})` : what);
  }

  traceDelivery(from: Host, to: Host, parcel: Parcel) {
    const { bytes } = parcel;
    const ends = this.hosts.indexOf(from) * 32 + this.hosts.indexOf(to);
    const summary = this.timeline.now * 1024 + ends + bytes.length * 65_536 + bytes[bytes.length - 1];
    this.fingerprint = (Math.imul(this.fingerprint, 0x01000193) ^ summary) >>> 0;
    this.trace?.(`  ${from.name} > ${to.name} ${parcel}`);
  }

  run(ms: number) {
    const deadline = this.timeline.now + ms;
    while (this.timeline.runNext(deadline));
  }

  /** Runs until the condition holds, looking every `stepMs`. False if it does not within `limitMs`. */
  runUntil(condition: () => unknown, limitMs: number, stepMs = 20) {
    for (let waited = 0; !condition(); waited += stepMs) {
      if (waited >= limitMs) return false;
      this.run(stepMs);
    }
    return true;
  }
}
