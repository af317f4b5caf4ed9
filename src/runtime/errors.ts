const ERROR_CODES = [
  'invalid-account',
  'invalid-password',
  'invalid-config',
  'invalid-argument',
  'invalid-handle',
  'consent-pending',
  'consent-denied',
  'consent-expired',
  'budget-spent',
  'rate-limited',
  'unavailable',
  'unauthorized',
  'store-failure',
  'canary-failed',
  'aborted',
  'closed',
] as const;

export type ErrorCode = (typeof ERROR_CODES)[number];

const BRAND = Symbol.for('unalike.error');

/** Every failure that reaches a user. The message names the cause and what to do, and holds no secret or address. */
export class UnalikeError extends Error {
  override readonly name = 'UnalikeError';
  /** With `unavailable`: nothing is down. The password waits to be hashed, and the site finishes the call in its turn. */
  declare readonly stillHashing?: true;

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions & { readonly stillHashing?: unknown },
  ) {
    super(message, options);
    if (options?.stillHashing === true) this.stillHashing = true;
  }

  /** Bundles and hot reloads make copies of this class, and `instanceof` must hold across them. */
  static override [Symbol.hasInstance](value: unknown): boolean {
    // biome-ignore lint/complexity/noThisInStatic: a subclass must match only its own instances.
    if (this !== UnalikeError) return Object.prototype.isPrototypeOf.call(this.prototype, Object(value));
    return typeof value === 'object' && value !== null && BRAND in value;
  }
}
Object.defineProperty(UnalikeError.prototype, BRAND, { value: true });

/** Why a signal ended a wait: our own reasons pass through, and a caller's becomes `aborted`. */
export function abortError(signal: AbortSignal): UnalikeError {
  const { reason } = signal;
  return reason instanceof UnalikeError
    ? reason
    : new UnalikeError('aborted', 'The call was aborted.', { cause: reason });
}

export function lateError(ms: number): UnalikeError {
  return new UnalikeError('unavailable', `The call did not finish within ${ms / 1000} s. Try again.`);
}

/** An error that a peer reported. A code that this release does not know becomes `unavailable`. */
export function errorFromPeer(failure: { code: string; message: string; stillHashing?: unknown }): UnalikeError {
  const code = ERROR_CODES.find((known) => known === failure.code) ?? 'unavailable';
  return new UnalikeError(code, failure.message.slice(0, 400).replace(/\p{C}/gu, ' '), {
    stillHashing: failure.stillHashing,
  });
}

export function hasCode(error: unknown, ...codes: readonly ErrorCode[]): error is UnalikeError {
  return error instanceof UnalikeError && codes.includes(error.code);
}
