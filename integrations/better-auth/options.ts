import type { Site } from '../../src/client/api.js';
import type { ErrorCode } from '../../src/runtime/errors.js';
import type { Patience } from './patience.js';

/** Something that the plugin could not do. */
export interface Problem {
  readonly step: 'check' | 'enroll' | 'remove' | 'honey';
  /** An error's code, or the verdict `unknown`. */
  readonly reason: ErrorCode | 'unknown';
  readonly email: string;
}

export interface UnalikeOptions {
  readonly site: Site;
  /** `block`, the default: a form waits for the check. `later`: it does not, and a page shows the outcome. */
  readonly mode?: 'block' | 'later';
  /** In `block` mode, what becomes of a new password that could not be checked. `allow` unless given. */
  readonly whenUnchecked?: 'allow' | 'refuse';
  /** What a flag does. `warn` unless given. With `require`, `getSession` fails once the grace is over. */
  readonly whenReused?: 'ignore' | 'warn' | 'require';
  /** With `require`, the days from a flag to the required change. 7 unless given. */
  readonly graceDays?: number;
  /** Unless given, a warning without the address goes to Better Auth's log. */
  readonly onProblem?: (problem: Problem) => void | Promise<void>;
  /** A failed login used a honey password. Unless given, an error with the user's id goes to Better Auth's log. */
  readonly onHoneyLogin?: (login: { readonly userId: string; readonly email: string }) => void | Promise<void>;
}

/** The options with their defaults, and what all requests share. */
export interface Plugin extends UnalikeOptions {
  readonly whenReused: NonNullable<UnalikeOptions['whenReused']>;
  readonly graceDays: number;
  readonly patience: Patience;
  /** By the password's hash: the logins that are still being reported. */
  readonly logins: Map<string, Promise<void>>;
}
