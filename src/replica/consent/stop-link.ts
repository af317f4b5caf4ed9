import { timingSafeEqual } from 'node:crypto';
import { hex } from '../../crypto/bytes.js';
import type { Identity } from '../../crypto/signature.js';
import type { ConsentDirectory } from './consent-directory.js';
import type { ConsentMetrics } from './consent-metrics.js';
import { LINK_PATH } from './link-token.js';
import type { StandingStage } from './link-view.js';
import type { OwedOperations } from './owed-operations.js';

// A token is a MAC of the account's key, then that key masked under the MAC, since a guessed address can be tested
// against a bare key. 50 bytes end in a letter or digit in base64url.
const MAC_BYTES = 18;
const TOKEN = /^[A-Za-z0-9_-]{67}$/;

/** Under the links' path, which every operator's proxy passes on. */
export const STOP_PATH = `${LINK_PATH}stop/` as const;

export type StopView = { readonly state: StandingStage | 'unknown' | 'busy' };

const stopOf = (account: Buffer) => `stop/${hex(account)}`;

function masked(identity: Identity, mac: Buffer, bytes: Buffer): Buffer {
  const mask = identity.derive('stop-link-mask', mac);
  return Buffer.from(bytes.map((byte, index) => byte ^ mask.readUInt8(index)));
}

/** It names the account, so the link in any old notice also stops a later standing consent. */
export function stopToken(identity: Identity, account: Buffer): string {
  const mac = identity.derive('stop-link', account).subarray(0, MAC_BYTES);
  return Buffer.concat([mac, masked(identity, mac, account)]).toString('base64url');
}

/** What opening a notice's link and sending its form do. Knows nothing of HTTP. */
export class StopLink {
  constructor(
    private readonly directory: ConsentDirectory,
    private readonly identity: Identity,
    private readonly owed: OwedOperations,
    private readonly metrics: ConsentMetrics,
  ) {}

  /** Changes nothing. */
  look(token: string): StopView {
    const account = this.accountOf(token);
    if (!account) return { state: 'unknown' };
    if (this.isStopping(account)) return { state: 'stopping' };
    if (this.directory.hasStanding(account)) return { state: 'standing' };
    return { state: this.directory.isCurrent() ? 'stopped' : 'busy' };
  }

  async stop(token: string): Promise<undefined> {
    const account = this.accountOf(token);
    if (account) await this.stopAccount(account);
  }

  /** Orders the stop even where this replica sees nothing to stop, since it may be behind. */
  async stopAccount(account: Buffer): Promise<void> {
    await this.owed.add(stopOf(account), { stopStanding: { account } });
    await this.owed.tried(stopOf(account));
    this.metrics.answer(this.isStopping(account) ? 'unavailable' : 'stopped');
  }

  isStopping(account: Buffer): boolean {
    return this.owed.has(stopOf(account));
  }

  private accountOf(token: string): Buffer | undefined {
    if (!TOKEN.test(token)) return undefined;
    const bytes = Buffer.from(token, 'base64url');
    const account = masked(this.identity, bytes.subarray(0, MAC_BYTES), bytes.subarray(MAC_BYTES));
    return timingSafeEqual(Buffer.from(token), Buffer.from(stopToken(this.identity, account))) ? account : undefined;
  }
}
