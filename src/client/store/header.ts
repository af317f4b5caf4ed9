import { randomBytes } from 'node:crypto';
import { z } from 'zod';
import { hex } from '../../crypto/bytes.js';
import { frame } from '../../crypto/hash.js';
import { UnalikeError } from '../../runtime/errors.js';
import { SECRET_BYTES } from './ids.js';
import type { Keyring } from './keyring.js';
import type { Table } from './table.js';

export const STORE_FORMAT = 3;
export const STORE_ID_BYTES = 16;
const SEALED_IDENTITY = frame('store-identity');

export interface StoreOwner {
  readonly consortiumId: Uint8Array;
  readonly siteName: string;
}

/** What a store gets when it is made, and keeps through every rekey, backup and restore. */
export interface StoreIdentity {
  /** Random, and no secret: it tells this store from any other. */
  readonly id: Buffer;
  /** For `RowIds`. */
  readonly secret: Buffer;
}

const headerSchema = z.object({
  /** The headers of releases 1 and 2 both say 1. */
  format: z.literal([1, STORE_FORMAT]),
  consortium: z.string(),
  site: z.string(),
  /** The id of each key that a record may be sealed under. */
  keys: z.array(z.string()).min(1),
  /** The sealed `StoreIdentity`, from format 3 on. */
  identity: z.base64().optional(),
  /** Set while rows of an earlier format may be left. */
  migrating: z.boolean().optional(),
  /** Set while a restore runs, so that half a store is never served. */
  restoring: z.boolean(),
  /**
   * `new` until the directory is seen to list nothing that the store lacks; `lost` once it is seen to list more. Only a
   * store that is neither may unlist accounts that it has no record of.
   */
  origin: z.enum(['new', 'lost']).optional(),
  /** When an operator declared this store to be the site's own, by restoring it or by starting afresh. */
  declaredAt: z.number().optional(),
  /** Whether the sums are of the records. Release 1 kept no sums. */
  summed: z.boolean().optional(),
  /** How far the sidecar's webhook has come, and which sidecar posts. See `sidecar/webhook.ts`. */
  webhook: z
    .object({
      cursor: z.string(),
      worker: z.string(),
      leaseUntil: z.number(),
      retryAt: z.number(),
      notBefore: z.number(),
      failure: z.string(),
    })
    .partial()
    .optional(),
});

export type Header = z.output<typeof headerSchema>;

export const isMigrated = ({ format, migrating }: Header) => format === STORE_FORMAT && !migrating;

export const newIdentity = (): StoreIdentity => ({
  id: randomBytes(STORE_ID_BYTES),
  secret: randomBytes(SECRET_BYTES),
});

export const sealIdentity = (keyring: Keyring, { id, secret }: StoreIdentity) =>
  keyring.seal(SEALED_IDENTITY, Buffer.concat([id, secret]));

export function openIdentity(keyring: Keyring, sealed: Buffer): StoreIdentity | undefined {
  const plain = keyring.open(SEALED_IDENTITY, sealed);
  return plain && { id: plain.subarray(0, STORE_ID_BYTES), secret: plain.subarray(STORE_ID_BYTES) };
}

export function identityIn(place: string, header: Header, keyring: Keyring): StoreIdentity {
  const identity = openIdentity(keyring, Buffer.from(header.identity ?? '', 'base64'));
  if (!identity) throw refusal(place, 'its header is damaged');
  return identity;
}

export function newHeader(owner: StoreOwner, keyring: Keyring, identity: StoreIdentity): Header {
  return {
    format: STORE_FORMAT,
    consortium: hex(owner.consortiumId),
    site: owner.siteName,
    keys: [keyring.current.id],
    identity: sealIdentity(keyring, identity).toString('base64'),
    restoring: false,
  };
}

export function refusal(place: string, cause: string): UnalikeError {
  return new UnalikeError('store-failure', `Cannot use ${place}: ${cause}.`);
}

export const WAYS_OUT =
  'Then run "unalike site restore", or "unalike site start-afresh" to give up the accounts until their next logins';

export function lostStore(place: string): UnalikeError {
  return refusal(
    place,
    'it lacks accounts that the site has, so their passwords would be called fresh. ' +
      `Check the [store] section and the volume. Is the store really gone? ${WAYS_OUT}`,
  );
}

export function parseHeader(place: string, bytes: Buffer): Header {
  let json: unknown;
  try {
    json = JSON.parse(bytes.toString());
  } catch {
    throw refusal(place, 'its header is damaged');
  }
  const format = z.object({ format: z.number() }).safeParse(json).data?.format ?? STORE_FORMAT;
  if (format > STORE_FORMAT) {
    throw refusal(place, `it has format ${format} and this release reads ${STORE_FORMAT}; upgrade Unalike`);
  }
  const header = headerSchema.safeParse(json).data;
  if (!header) throw refusal(place, 'its header is damaged');
  return header;
}

/** Applies `change` to the newest header, even while other instances change it. */
export async function updateHeader(
  table: Table,
  change: (header: Header | undefined) => Header | Promise<Header>,
): Promise<Header> {
  for (;;) {
    const before = await table.header();
    const header = await change(before && parseHeader(table.place, before));
    const after = Buffer.from(JSON.stringify(header));
    if (before?.equals(after) || (await table.swapHeader(before, after))) return header;
  }
}

/** Throws unless this site, with these keys, can read all of the store. */
export function checkHeader(place: string, header: Header, owner: StoreOwner, keyring: Keyring): void {
  if (header.restoring) throw refusal(place, 'a restore did not finish; run "unalike site restore" again');
  if (header.consortium !== hex(owner.consortiumId)) throw refusal(place, 'it belongs to another consortium');
  if (header.site !== owner.siteName) throw refusal(place, `it belongs to the site ${JSON.stringify(header.site)}`);
  if (header.keys.some((id) => !keyring.find(id))) {
    throw refusal(
      place,
      'it is encrypted under a key that is neither store.key nor in store.old_keys. ' +
        'Give the right key, and keep an old one until "unalike site rekey" has run',
    );
  }
}

/** Starts an empty store, or checks one that is there and notes that the current key is in use. It begins a migration. */
export function claimTable(table: Table, owner: StoreOwner, keyring: Keyring): Promise<Header> {
  return updateHeader(table, async (header) => {
    if (header) {
      checkHeader(table.place, header, owner, keyring);
      const keys = [...new Set([...header.keys, keyring.current.id])];
      if (header.format === STORE_FORMAT) return { ...header, keys };
      await table.shutOutEarlierReleases();
      return { ...header, ...newHeader(owner, keyring, newIdentity()), keys, migrating: true };
    }
    await table.shutOutEarlierReleases();
    // The second look is for an instance that started the store a moment ago.
    if ((await table.page(Buffer.of(), 1)).length > 0 && !(await table.header())) {
      throw refusal(table.place, 'it has records but no header; restore it from a backup');
    }
    return { ...newHeader(owner, keyring, newIdentity()), origin: 'new', summed: true };
  });
}

export function ownerOf(site: { readonly name: string; readonly consortium: { readonly id: Uint8Array } }): StoreOwner {
  return { consortiumId: site.consortium.id, siteName: site.name };
}
