import type { CheckResult, ConsentState } from '../api.js';
import type { PasswordSet } from '../store/record.js';
import type { Seen } from './flags.js';
import type { OpenCheck, Print, Shown, UserState } from './user-state.js';

/** The time, and the durations that the policy and site.toml set, in milliseconds. */
export interface Terms {
  readonly now: number;
  readonly heldMs: number;
  /** The directory says when a consent expires. This only ends a check that cannot reach it. */
  readonly waitingMs: number;
  /** How long a grant lasts, with the patience for a member that is away. */
  readonly grantMs: number;
  /** False when site.toml says so, or there is no room for another offer. */
  readonly mayOffer: boolean;
  readonly offerAgainMs: number;
  readonly freshMs: number;
}

/** A call that brings a password. */
export interface Call {
  /** The site's own id of the user, in UTF-8. */
  readonly user: Buffer | undefined;
  readonly startedAt: number;
  readonly seen: Seen;
}

/** What a check would be made from. */
export type Makings = Pick<OpenCheck, 'seed' | 'address' | 'locale' | 'digest' | 'set'>;

type Proved = 'unverified' | 'verified' | 'verifying';

/** What the site says has happened to a user. */
export type UserEvent =
  | ({ readonly kind: 'checkLater' | 'loggedIn'; readonly address: Proved; readonly makings: Makings } & Call)
  | ({ readonly kind: 'enroll' } & Call)
  | { readonly kind: 'addressVerified' }
  | { readonly kind: 'askNow'; readonly locale?: string }
  | { readonly kind: 'cancelCheck' }
  | { readonly kind: 'addressChanged'; readonly account: string }
  /** `taken` is another row of the same person, whose address gave `account`. */
  | {
      readonly kind: 'takeOver';
      readonly user: Buffer | undefined;
      readonly taken: UserState;
      readonly account: string;
    }
  /** A password's edits have been hashed. */
  | { readonly kind: 'edits'; readonly print: Print };

/** What came of work on the check with this seed. */
export type CheckEvent = { readonly seed: string } & (
  | { readonly kind: 'hashed'; readonly set: PasswordSet }
  | { readonly kind: 'enrolled'; readonly set: PasswordSet }
  | { readonly kind: 'requested'; readonly consents: number; readonly handle: string; readonly confirmBy: number }
  | {
      readonly kind: 'read';
      readonly handle: string;
      readonly state: ConsentState;
      readonly isStanding: boolean;
      readonly shown: Shown;
    }
  | { readonly kind: 'postponed'; readonly handle: string; readonly retryAt: number }
  | { readonly kind: 'answered'; readonly result: CheckResult }
  | { readonly kind: 'refused'; readonly handle: string; readonly cause: Refusal }
);

/** Why a consent could not be used. */
export const REFUSALS = [
  'consent-pending',
  'consent-denied',
  'consent-expired',
  'budget-spent',
  'invalid-handle',
] as const;
export type Refusal = (typeof REFUSALS)[number];

export type Event =
  | UserEvent
  | CheckEvent
  | { readonly kind: 'time' }
  /** `leavesTrace`: an empty row stays, to show that this user never proved the address. */
  | { readonly kind: 'remove'; readonly leavesTrace: boolean };

/** What has to be done, once the new state is stored. */
export type Work =
  /** The check has entered a phase in which the site has the next move. */
  | { readonly kind: 'advance'; readonly seed: string }
  /** Its address is proved, so its set becomes the account's. */
  | { readonly kind: 'enrol'; readonly check: OpenCheck }
  /** The user has left this account. */
  | { readonly kind: 'unenrol'; readonly account: string }
  | { readonly kind: 'resend' | 'withdraw'; readonly handle: string };
