import type { Consortium } from '../../protocol/consortium.js';
import type { SignedRequest } from '../../protocol/generated/messages.js';

/** What is on disk. A write that is in flight may show or not. */
export interface Store {
  get(key: string): Buffer | undefined;
}

/** Keys and their new values; `undefined` deletes. */
export type Changes = ReadonlyMap<string, Buffer | undefined>;

export type Event =
  | { readonly kind: 'tick' }
  /** Exactly one `reply` or `refusal` will carry the callId. */
  | { readonly kind: 'request'; readonly callId: number; readonly request: SignedRequest }
  | { readonly kind: 'message'; readonly from: Buffer; readonly bytes: Uint8Array }
  | { readonly kind: 'connected' | 'disconnected'; readonly peer: Buffer }
  /** What the link to this peer has lately measured. */
  | { readonly kind: 'round-trip'; readonly peer: Buffer; readonly ms: number }
  | { readonly kind: 'written' }
  | { readonly kind: 'write-failed' | 'invariant-broken'; readonly cause: string };

export type RefusalCode = 'rate-limited' | 'unauthorized' | 'unavailable';

export type Effect<Notice = never> =
  /** Write all or nothing, sync, then step `written` or `write-failed`. Only one write is ever in flight. */
  | { readonly kind: 'write'; readonly changes: Changes }
  | { readonly kind: 'send'; readonly to: Buffer; readonly bytes: Buffer }
  | { readonly kind: 'reply'; readonly callId: number; readonly result: Buffer }
  | { readonly kind: 'refusal'; readonly callId: number; readonly code: RefusalCode; readonly message: string }
  | { readonly kind: 'notice'; readonly notice: Notice }
  /** A batch was executed. After a restart or a repair, those since the stable checkpoint are executed again. */
  | { readonly kind: 'executed'; readonly sequence: number; readonly digest: Buffer; readonly requests: number }
  | { readonly kind: 'consortium'; readonly consortium: Consortium }
  | { readonly kind: 'state-replaced' }
  /** The keys that start with `KEYS.scratch` are no longer needed. */
  | { readonly kind: 'scratch-unused' }
  | { readonly kind: 'conflict'; readonly first: Buffer; readonly second: Buffer }
  | { readonly kind: 'incident'; readonly incident: Incident; readonly detail: string };

/** What an operator may want to read in the log, or count. */
export type Incident =
  | 'suspicion'
  | 'view-change'
  | 'new-view'
  | 'proposal-refused'
  | 'state-transfer'
  | 'damage'
  | 'divergence'
  | 'recovered'
  | 'restart'
  | 'upgrade'
  | 'not-admitted'
  | 'application-error'
  | 'halted';

export type Phase = 'normal' | 'view-change' | 'catching-up' | 'recovering' | 'upgrading' | 'halted' | 'retired';

export interface Status {
  readonly view: number;
  readonly primary: boolean;
  readonly executed: number;
  readonly checkpoint: number;
  readonly phase: Phase;
  /** Why this replica would not order a request now, where the phase does not say. */
  readonly trouble?: Trouble;
}

export const TROUBLE_KINDS = ['halted', 'restored', 'upgrading', 'time-ahead', 'isolated', 'overdue'] as const;

export interface Trouble {
  readonly kind: (typeof TROUBLE_KINDS)[number];
  readonly message: string;
}
