import { createCipheriv, createDecipheriv, createHmac, randomBytes } from 'node:crypto';
import { frame, hash, type Part } from '../../crypto/hash.js';
import type { AccountKey } from '../../protocol/account.js';
import { BUCKETS, bucketOf, SUM_BYTES, sumBytes, sumIn } from '../../protocol/entry-sums.js';

export const SECRET_BYTES = 32;
/** Formats 1 and 2 have ids of 32 bytes, so a row's id tells whether it has been migrated. */
export const ID_BYTES = 33;
const BLOCK_BYTES = 16;

/** AES on single blocks. That is safe here, since each block is half a hash or holds random bytes. */
function blockCipher(key: Buffer) {
  const cipher = createCipheriv('aes-256-ecb', key, null).setAutoPadding(false);
  const decipher = createDecipheriv('aes-256-ecb', key, null).setAutoPadding(false);
  return { encrypt: (blocks: Buffer) => cipher.update(blocks), decrypt: (blocks: Buffer) => decipher.update(blocks) };
}

/**
 * Hides whatever in a store would follow from an address: the ids of rows, and the sums of accounts. All of it is keyed
 * by one secret, which is sealed in the header, so a new store key moves no row.
 */
export class RowIds {
  private readonly accounts;
  private readonly sums;
  /** A secret order of the buckets. A set's id starts with its bucket's place, so that a bucket is one range. */
  private readonly places: number[];

  constructor(readonly secret: Buffer) {
    this.accounts = blockCipher(hash('store-set-ids', secret));
    this.sums = blockCipher(hash('store-sums', secret));
    this.places = Array.from({ length: BUCKETS }, (_, place) => ({ place, lot: hash('store-bucket', secret, place) }))
      .sort((left, right) => left.lot.compare(right.lot))
      .map(({ place }) => place);
  }

  /** What the ids of a bucket's sets start with. */
  ofBucket(bucket: number): Buffer {
    return Buffer.from(this.places.slice(bucket, bucket + 1));
  }

  /** Encrypted and not hashed, so that the account of a damaged record is still known. */
  ofAccount(account: AccountKey): Buffer {
    return Buffer.concat([this.ofBucket(bucketOf(account)), this.accounts.encrypt(account)]);
  }

  /** Undefined for an id of the wrong length. */
  accountOf(id: Buffer): AccountKey | undefined {
    return id.length === ID_BYTES ? (this.accounts.decrypt(id.subarray(1)) as AccountKey) : undefined;
  }

  ofUser(user: string): Buffer {
    return this.keyed('user', user);
  }

  /** `spelling` is the hash that was the row's id in format 2. */
  ofSpelling(spelling: Buffer): Buffer {
    return this.keyed('spelling', spelling);
  }

  ofSum(bucket: number): Buffer {
    return Buffer.concat([this.ofBucket(bucket), Buffer.of(0)]);
  }

  sealSum(sum: bigint): Buffer {
    return this.sums.encrypt(Buffer.concat([sumBytes(sum), randomBytes(BLOCK_BYTES - SUM_BYTES)]));
  }

  /** A damaged sum opens as a wrong one, which a recount mends. */
  openSum(sealed: Buffer | undefined): bigint {
    return sealed?.length === BLOCK_BYTES ? sumIn(this.sums.decrypt(sealed).subarray(0, SUM_BYTES)) : 0n;
  }

  private keyed(kind: string, name: Part): Buffer {
    return createHmac('sha512', this.secret)
      .update(frame('store-row-id', kind, name))
      .digest()
      .subarray(0, ID_BYTES);
  }
}
