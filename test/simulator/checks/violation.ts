export type Check =
  | 'agreement'
  | 'exactly-once'
  | 'validity'
  | 'durability'
  | 'equal-roots'
  | 'own-votes'
  | 'agreed-time'
  | 'fair-blame'
  | 'budget'
  | 'linearizability'
  | 'progress'
  | 'bounds'
  | 'invariant'
  | 'consent'
  | 'one-guess'
  | 'true-verdict'
  | 'shuffled'
  | 'nobody-left-out'
  | 'one-set'
  | 'verdict-in-the-end'
  | 'asked-once'
  | 'spent-once';

/** A broken promise, as opposed to an exception or to a script that went astray. */
export class Violation extends Error {
  constructor(
    readonly check: Check,
    detail: string,
  ) {
    super(`${check}: ${detail}`);
  }
}

export function violated(check: Check, detail: string): never {
  throw new Violation(check, detail);
}
