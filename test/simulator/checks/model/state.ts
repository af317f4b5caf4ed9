/** What the model remembers. Bytes are held as hex. A member goes by its name, and an anonymous caller by its key. */
import type { RosterRecord } from '../../../../src/protocol/generated/messages.js';

export type ModelRoster = Pick<RosterRecord, 'epoch' | 'replicas' | 'sites' | 'policy'> & { bytes: Buffer };

export interface Patience {
  readonly until: number;
  tries: number;
  retryAt: number;
}

export interface Consent {
  readonly id: string;
  readonly account: string;
  readonly owner: string;
  readonly requestedAt: number;
  confirmBy: number;
  readonly budget: number;
  expiresAt: number;
  needed: number;
  attested: string[];
  mailed: string[];
  locked: string[];
  resentAt: number[];
  /** How it was granted, once it is. */
  grant?: 'link' | 'mail' | 'standing';
  denied: boolean;
  readonly verified: boolean;
  readonly later: boolean;
  responders: string[];
  /** Those of the responders that were chosen because every check asks them. */
  alwaysAsked: string[];
  /** Holders that were not chosen. */
  leftOut: number;
  patience?: Patience;
  /** Who was in its first sealed list. */
  answering?: string[];
  /** By digest. There is no `query` where nobody was to be asked. */
  spent: Map<string, { query?: Query; renewals: number }>;
  addedEntry: boolean;
  standingAttested: string[];
  /** Set if a standing consent was to serve in the person's place. */
  use?: { givenAt: number; holders: string[]; noticed: string[]; withdrawn: boolean; turn?: number };
}

export interface Query {
  readonly id: string;
  /** All that tells one admission from another. */
  readonly identity: string;
  readonly account: string;
  readonly epoch: number;
  readonly mixKey: string;
  readonly expiresAt: number;
  readonly forgetAt: number;
  readonly responders: string[];
  /** An audit has none. */
  readonly consent?: Consent;
  /** Each responder's answer, in the order of the list. */
  sealed?: Map<string, string>;
  readonly asked?: number;
  readonly wholeOnly?: boolean;
  postponed?: boolean;
  /** For an audit that may be repeated: who made it from which seed, and its schedule. */
  readonly purpose?: string;
  patience?: Patience;
  readonly accusations: { position: number; replica: string }[];
}

export interface Use {
  readonly site: string;
  queries: number;
  mailed: string[];
}

export interface Standing {
  readonly consent: string;
  readonly givenAt: number;
  readonly days: number;
  readonly queries: number;
  readonly queriesPerSite: number;
  readonly uses: Use[];
  /** The uses of earlier standing consents that too few had mailed. */
  readonly carried: Use[];
  stoppedAt?: number;
  answered: string[];
}

/** What lasts for a time only, and so ends with a restore of all replicas. No run lasts the hour of a history. */
export class Expiring {
  readonly consents = new Map<string, Consent>();
  readonly queries = new Map<string, Query>();
  readonly standings = new Map<string, Standing>();
  readonly requests: { account: string; site: string }[] = [];
  readonly deniers = new Map<string, Set<string>>();
  /** By site and account: the replicas that saw any denial, and where those were enough. */
  readonly witnesses = new Map<string, string[]>();
  readonly quiet = new Set<string>();
  readonly spentWork = new Set<string>();
}

export class State {
  time = 0;
  /** For each account, when each owner last listed it. */
  readonly entries = new Map<string, Map<string, number>>();
  readonly suspended = new Set<string>();
  relisting = new Set<string>();
  /** Each site's registered store. */
  readonly stores = new Map<string, { id: string; declaredAt: number }>();
  readonly omissions = new Map<string, number>();
  dealings: { dealer: number; dropped: boolean }[] = [];
  live = new Expiring();
  /** When each bucket of tokens will be full again. */
  private readonly buckets = new Map<string, number>();

  constructor(
    public roster: ModelRoster,
    readonly consortiumId: Buffer,
  ) {}

  get policy() {
    return this.roster.policy;
  }

  get faults() {
    return Math.floor((this.roster.replicas.length - 1) / 3);
  }

  /** Named by the dealers that it comes from. Undefined while too few dealings stand. */
  get mixKey() {
    const needed = this.roster.replicas.length - this.faults;
    const dealers = this.dealings.filter(({ dropped }) => !dropped).map(({ dealer }) => dealer);
    return dealers.length < needed ? undefined : dealers.slice(0, needed).sort().join();
  }

  /** Those of `replicas` that are still in the roster, and last `replica`. */
  joined(replicas: string[], replica: string) {
    const stays = (name: string) => name !== replica && this.roster.replicas.some((each) => each.name === name);
    return [...replicas.filter(stays), replica];
  }

  takeToken(bucket: string, count: number, periodMs: number) {
    const owedMs = (this.buckets.get(bucket) ?? 0) - this.time;
    const debtMs = (owedMs > 0 && owedMs <= periodMs ? owedMs : 0) + Math.floor(periodMs / count);
    if (debtMs > periodMs) return false;
    this.buckets.set(bucket, this.time + debtMs);
    return true;
  }
}

export const DONE = { done: true };
export const refused = (reason: string) => ({ refused: reason });
export const text = (bytes: Uint8Array) => Buffer.from(bytes).toString('hex');
/** A name has at most 63 characters, and a key 64. */
export const isAnonymous = (caller: string) => caller.length === 64;
