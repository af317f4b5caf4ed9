import type { ResultInit } from '../../protocol/generated/messages.js';
import type { Reason } from '../../protocol/refusals.js';
import type { Member, Roster } from '../../protocol/roster.js';
import type { ExecutionContext, StateReader } from '../consensus/application.js';

export type Caller = Member | { readonly role: 'anonymous'; readonly key: Buffer };
export type ReplicaCaller = Extract<Caller, { role: 'replica' }>;

export function callerOf(roster: Roster, key: Buffer): Caller | undefined {
  return roster.member(key) ?? (roster.policy.allowAnonymous ? { role: 'anonymous', key } : undefined);
}

/** What changed, for the parts of a replica that act on the state. */
export type Notice =
  | { readonly kind: 'consent' | 'consent-requested'; readonly id: Buffer }
  | { readonly kind: 'query' }
  | { readonly kind: 'audit'; readonly id: Buffer; readonly seed: Buffer }
  | { readonly kind: 'key' };

/** Enough to read the directory. */
export interface View {
  readonly state: StateReader;
  readonly roster: Roster;
}

/** The directory as of one time. */
export interface Moment extends View {
  readonly time: number;
}

export interface OperationContext<Who extends Caller = Caller> extends ExecutionContext {
  readonly caller: Who;
  readonly issuedAt: number;
  /**
   * The operation is from the end of an earlier release's log, which an upgrade or a restore executes again. That
   * release may have acknowledged it, so no newer rule may refuse it or give its records other ids.
   */
  readonly replaying: boolean;
  notify(notice: Notice): void;
}

export interface Refusal {
  readonly reason: Reason;
  readonly figure?: number;
}

export type Reply = Omit<ResultInit, 'failure'> | Refusal;

export const DONE: Reply = { done: {} };

export function refuse(reason: Reason, figure?: number): Refusal {
  return { reason, figure };
}
