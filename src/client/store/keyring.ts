import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from 'node:crypto';
import { hex } from '../../crypto/bytes.js';
import { frame } from '../../crypto/hash.js';
import type { CheckRow, EventRow } from './table.js';

// A sealed record is: format (1), key id (8), nonce (12), AES-256-GCM ciphertext, tag (16).
const SEALED_FORMAT = 1;
const NONCE_AT = 9;
const BODY_AT = 21;
const TAG_BYTES = 16;

const derive = (secret: string, purpose: string, bytes: number) =>
  Buffer.from(hkdfSync('sha256', secret, '', frame(purpose), bytes));

/** A `CheckRow` before it is sealed. */
export interface PlainCheck {
  readonly row: Buffer;
  readonly open?: Buffer;
  readonly dueAt?: number;
}

export interface StoreKey {
  /** Public; in hex. */
  readonly id: string;
  readonly records: Buffer;
  readonly backups: Buffer;
}

function storeKey(secret: string): StoreKey {
  return {
    id: hex(derive(secret, 'store-key-id', NONCE_AT - 1)),
    records: derive(secret, 'store-records', 32),
    backups: derive(secret, 'store-backups', 32),
  };
}

/** Seals under the current key, and opens under that or an old one. */
export class Keyring {
  readonly current: StoreKey;
  private readonly byId: ReadonlyMap<string, StoreKey>;

  constructor(secrets: { readonly key: string; readonly oldKeys: readonly string[] }) {
    this.current = storeKey(secrets.key);
    this.byId = new Map([this.current, ...secrets.oldKeys.map(storeKey)].map((key) => [key.id, key]));
  }

  find(id: string): StoreKey | undefined {
    return this.byId.get(id);
  }

  isCurrent(sealed: Buffer): boolean {
    return hex(sealed.subarray(1, NONCE_AT)) === this.current.id;
  }

  hasKeyOf(sealed: Buffer): boolean {
    return this.byId.has(hex(sealed.subarray(1, NONCE_AT)));
  }

  /** The account is bound in, so that a record moved to another account does not open. */
  seal(account: Buffer, plain: Buffer): Buffer {
    const nonce = randomBytes(BODY_AT - NONCE_AT);
    const head = Buffer.concat([Buffer.of(SEALED_FORMAT), Buffer.from(this.current.id, 'hex'), nonce]);
    const cipher = createCipheriv('aes-256-gcm', this.current.records, nonce);
    cipher.setAAD(frame('store-record', head, account));
    return Buffer.concat([head, cipher.update(plain), cipher.final(), cipher.getAuthTag()]);
  }

  sealCheck(id: Buffer, { row, open, dueAt }: PlainCheck): CheckRow {
    const sealed = this.seal(frame('store-check', id), row);
    return { id, sealed, dueAt, open: open && this.seal(frame('store-open-check', id), open) };
  }

  /** Undefined unless the row can be read. An open part that cannot be read is left out, so that it costs no flag. */
  openCheck({ id, sealed, open, dueAt }: CheckRow): PlainCheck | undefined {
    const row = this.open(frame('store-check', id), sealed);
    return row && { row, dueAt, open: open && this.open(frame('store-open-check', id), open) };
  }

  /** A check under the current key, unless it cannot be read. */
  resealCheck(row: CheckRow): CheckRow | undefined {
    const plain = this.openCheck(row);
    return plain && this.sealCheck(row.id, plain);
  }

  sealEvent<Event extends Omit<EventRow, 'sealed'>>(event: Event, plain: Buffer): Event & EventRow {
    return { ...event, sealed: this.seal(frame('store-event', event.owner, String(event.at)), plain) };
  }

  openEvent({ owner, at, sealed }: EventRow): Buffer | undefined {
    return this.open(frame('store-event', owner, String(at)), sealed);
  }

  /** Those of the events that can be read, under the current key. */
  resealEvents<Event extends EventRow>(events: readonly Event[]): Event[] {
    return events.flatMap((event) => {
      const plain = this.openEvent(event);
      return plain ? [this.sealEvent(event, plain)] : [];
    });
  }

  /** Undefined when the record is damaged, or sealed under a key or format that this ring lacks. */
  open(account: Buffer, sealed: Buffer): Buffer | undefined {
    const key = this.find(hex(sealed.subarray(1, NONCE_AT)));
    if (!key || sealed[0] !== SEALED_FORMAT || sealed.length < BODY_AT + TAG_BYTES) return undefined;
    const decipher = createDecipheriv('aes-256-gcm', key.records, sealed.subarray(NONCE_AT, BODY_AT));
    decipher.setAAD(frame('store-record', sealed.subarray(0, BODY_AT), account));
    decipher.setAuthTag(sealed.subarray(-TAG_BYTES));
    try {
      return Buffer.concat([decipher.update(sealed.subarray(BODY_AT, -TAG_BYTES)), decipher.final()]);
    } catch {
      return undefined;
    }
  }
}
