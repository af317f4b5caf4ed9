import type { Identity } from '../../crypto/signature.js';
import type { DirectoryClient } from '../../net/directory-client.js';
import type { AccountKey } from '../../protocol/account.js';
import type { Consortium } from '../../protocol/consortium.js';
import type { Query } from '../../protocol/generated/messages.js';
import type { Keys } from '../../protocol/site-keys.js';
import type { CheckResult } from '../api.js';
import type { OwnConsent } from '../requester/handle.js';
import type { ResponderOptions } from '../responder/responder.js';
import type { Contact } from './contact.js';

export interface RouteOptions extends Pick<ResponderOptions, 'pool' | 'digestsFor' | 'onFailure'>, Keys {
  readonly consortium: Consortium;
  onConsentChanged(consent: Buffer): void;
  onConsortium(consortium: Consortium): void;
}

/** How a site reaches the directory, and how it is reached. A consent is named by its request's nonce. */
export interface Route {
  readonly consortium: Consortium;
  /** Starts answering for the accounts that the site holds, from the newest roster that it has seen. */
  start(known: Consortium, accounts: AsyncIterable<AccountKey>): Promise<void>;
  contact(): Contact;
  /** `site` is the key that the consent was asked under. */
  withDirectory<T>(nonce: Buffer, work: (directory: DirectoryClient) => Promise<T>, site?: Identity): Promise<T>;
  /** What a consent request must carry to be heard. */
  pay(
    nonce: Buffer,
    account: AccountKey,
    signal: AbortSignal,
    site?: Identity,
  ): Promise<{ work?: Buffer; issuedAt?: number }>;
  /** A consent was seen to be granted. */
  granted(account: AccountKey, own: OwnConsent): void;
  /** Runs a query so that the site's own entry does not count. */
  withoutOwnEntry(query: Query, run: () => Promise<CheckResult>): Promise<CheckResult>;
  list(account: AccountKey, signal: AbortSignal): Promise<void>;
  unlist(account: AccountKey, signal: AbortSignal): Promise<void>;
  close(): Promise<void>;
}

/** The counts of a check in which the requester was asked too, as if it had not been. */
export function lessOwnAnswer({ verdict, asked, answered }: CheckResult): CheckResult {
  return { verdict, asked: Math.max(asked - 1, 0), answered: Math.max(answered - 1, 0) };
}
