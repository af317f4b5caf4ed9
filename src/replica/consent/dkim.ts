// Verifies one DKIM signature (RFC 6376, 8301 and 8463) over the fields that the rest of the service has read, so
// that no second parser can see another mail. A library would verify its own reading of the header, and not ours.
// Header text is one character a byte, and white space is SP and HTAB only.
import { createPublicKey, hash, type KeyObject, verify } from 'node:crypto';
import { domainToASCII } from 'node:url';
import type { Field, SplitMail } from './mail-header.js';

const MIN_RSA_BITS = 1024;
const MAX_RSA_BITS = 8192;
const MAX_KEY_RECORDS = 4;

export type LookUpTxt = (name: string) => Promise<string[][]>;
export type DkimFault = 'weak-signature' | 'bad-signature' | 'dns-failure';

type Tags = ReadonlyMap<string, string>;

export interface Signature {
  readonly field: Field;
  readonly tags: Tags;
  /** In ASCII and lower case. */
  readonly domain: string;
  /** The names of the signed fields, in lower case. */
  readonly covered: readonly string[];
}

/** Section 3.2. No value that we read has white space that matters. */
function tagsIn(text: string): Tags | undefined {
  const tags = new Map<string, string>();
  for (const pair of text.replace(/[ \t\r\n]/g, '').split(';')) {
    if (pair === '') continue;
    const name = pair.slice(0, Math.max(0, pair.indexOf('=')));
    if (name === '' || tags.has(name)) return undefined;
    tags.set(name, pair.slice(name.length + 1));
  }
  return tags;
}

const listIn = (value: string): string[] => value.toLowerCase().split(':');

export function readSignature(field: Field): Signature | undefined {
  const tags = tagsIn(field.value);
  if (tags?.get('v') !== '1') return undefined;
  return { field, tags, domain: domainToASCII(tags.get('d') ?? ''), covered: listIn(tags.get('h') ?? '') };
}

/** Sections 3.4.1 and 3.4.2. */
function canonicalField({ name, source }: Field, relaxed: boolean): string {
  if (!relaxed) return source;
  const value = source.slice(name.length + 1).replaceAll('\r\n', '');
  return `${name}:${value.replace(/[ \t]+/g, ' ').replace(/^ | $/g, '')}`;
}

/** Sections 3.4.3 and 3.4.4. */
function canonicalBody(body: Buffer, relaxed: boolean): Buffer {
  let text = `${body.toString('latin1').replace(/\r?\n/g, '\r\n')}\r\n`;
  if (relaxed) text = text.replace(/[ \t]+/g, ' ').replaceAll(' \r\n', '\r\n');
  let end = text.length;
  while (text.endsWith('\r\n', end)) end -= 2;
  return Buffer.from(end === 0 && relaxed ? '' : `${text.slice(0, end)}\r\n`, 'latin1');
}

/** Sections 3.7 and 5.4.2: each mention of a name takes the last field of that name that is still left. */
function signedHeader({ field, covered }: Signature, fields: readonly Field[], relaxed: boolean): Buffer {
  const left = new Map(covered.map((name): [string, Field[]] => [name, []]));
  for (const each of fields) if (each !== field) left.get(each.name)?.push(each);
  const signed = covered.flatMap((name) => left.get(name)?.pop() ?? []);
  const unsigned = field.source.replace(/(^[^:]*:|;)([ \t\r\n]*b[ \t\r\n]*=)[^;]*/, '$1$2');
  const lines = [...signed, { ...field, source: unsigned }].map((each) => canonicalField(each, relaxed));
  return Buffer.from(lines.join('\r\n'), 'latin1');
}

/** Section 3.6.1 says RSAPublicKey, and its own example has SubjectPublicKeyInfo. Both are published. */
function publicKey(type: string, key: Buffer): KeyObject | undefined {
  const forms =
    type === 'rsa'
      ? (['spki', 'pkcs1'] as const).map((form) => ({ key, format: 'der' as const, type: form }))
      : [{ key: { kty: 'OKP', crv: 'Ed25519', x: key.toString('base64url') }, format: 'jwk' as const }];
  for (const form of forms) {
    try {
      const read = createPublicKey(form);
      if (read.asymmetricKeyType === type) return read;
    } catch {
      // It may be in the next form.
    }
  }
  return undefined;
}

/** Section 3.6.1: the record's key, unless the record forbids this use of it. */
function keyIn(record: string, type: string, bySubdomain: boolean): KeyObject | DkimFault {
  const tags = tagsIn(record);
  if (!tags) return 'bad-signature';
  const values = (name: string, otherwise: string) => listIn(tags.get(name) ?? otherwise);
  const allowed =
    values('v', 'dkim1').join() === 'dkim1' &&
    values('k', 'rsa').join() === type &&
    values('h', 'sha256').includes('sha256') &&
    values('s', '*').some((service) => service === '*' || service === 'email') &&
    !(bySubdomain && values('t', '').includes('s'));
  const key = allowed ? publicKey(type, Buffer.from(tags.get('p') ?? '', 'base64')) : undefined;
  const bits = key?.asymmetricKeyDetails?.modulusLength ?? MIN_RSA_BITS;
  if (!key || bits > MAX_RSA_BITS) return 'bad-signature';
  // Mail under a key that is flagged as a test counts as unsigned.
  return bits < MIN_RSA_BITS || values('t', '').includes('y') ? 'weak-signature' : key;
}

async function keyRecords(name: string, lookUp: LookUpTxt): Promise<string[] | 'dns-failure'> {
  try {
    return (await lookUp(name)).slice(0, MAX_KEY_RECORDS).map((pieces) => pieces.join(''));
  } catch (error) {
    const { code = '' } = error as NodeJS.ErrnoException;
    return ['ENOTFOUND', 'ENODATA', 'EBADNAME'].includes(code) ? [] : 'dns-failure';
  }
}

/** Undefined if the signature holds for the whole body. An `l=` tag gets no part of the body left out. */
export async function verifySignature(
  signature: Signature,
  { fields, body }: SplitMail,
  lookUp: LookUpTxt,
): Promise<DkimFault | undefined> {
  const { tags, domain } = signature;
  const [, type] = /^(rsa|ed25519)-sha256$/.exec(tags.get('a')?.toLowerCase() ?? '') ?? [];
  if (type === undefined) return 'weak-signature';
  const form = /^(simple|relaxed)(?:\/(simple|relaxed))?$/.exec(tags.get('c')?.toLowerCase() ?? 'simple');
  const selector = tags.get('s') ?? '';
  const signer = domainToASCII(tags.get('i')?.split('@').at(-1) ?? domain);
  const sound =
    form &&
    /^[\w.-]{1,200}$/.test(selector) &&
    `.${signer}`.endsWith(`.${domain}`) &&
    Number(tags.get('x') ?? Infinity) * 1000 >= Date.now() &&
    hash('sha256', canonicalBody(body, form[2] === 'relaxed'), 'buffer').equals(
      Buffer.from(tags.get('bh') ?? '', 'base64'),
    );
  if (!sound) return 'bad-signature';

  const records = await keyRecords(`${selector}._domainkey.${domain}`, lookUp);
  if (typeof records === 'string') return records;
  const header = signedHeader(signature, fields, form[1] === 'relaxed');
  const bytes = Buffer.from(tags.get('b') ?? '', 'base64');
  const holds = (key: KeyObject) =>
    type === 'rsa' ? verify('sha256', header, key, bytes) : verify(null, hash('sha256', header, 'buffer'), key, bytes);
  const keys = records.map((record) => keyIn(record, type, signer !== domain));
  if (keys.some((key) => typeof key !== 'string' && holds(key))) return undefined;
  return keys.includes('weak-signature') ? 'weak-signature' : 'bad-signature';
}
