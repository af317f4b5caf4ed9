import type { AccountKey } from '../wire/account.js';
import type { Consortium } from '../wire/consortium.js';
import type { DirectoryClient } from '../wire/directory-client.js';
import type { ConsentTicket } from './requester/handle.js';

/** How a site reaches the directory, and how it is reached. A consent is named by its request's nonce. */
export interface Route {
  readonly consortium: Consortium;
  /** Starts answering for the accounts that the site holds, from the newest roster that it has seen. */
  start(known: Consortium, accounts: AsyncIterable<AccountKey>): Promise<void>;
  withDirectory<T>(nonce: Buffer, work: (directory: DirectoryClient) => Promise<T>): Promise<T>;
  /** What a consent request must carry to be heard. */
  pay(nonce: Buffer, account: AccountKey, signal: AbortSignal): Promise<{ work?: Buffer; issuedAt?: number }>;
  /** A consent was seen to be granted. */
  granted(account: AccountKey, ticket: ConsentTicket): void;
  list(account: AccountKey, signal?: AbortSignal): Promise<void>;
  unlist(account: AccountKey, signal?: AbortSignal): Promise<void>;
  close(): Promise<void>;
}
