import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';
import { z } from 'zod';
import type { Identity } from '../../crypto/signature.js';
import type { Keys } from '../../protocol/site-keys.js';
import { UnalikeError } from '../../runtime/errors.js';

const HANDLE_FORMAT = 1;
export const MAX_HANDLE_LENGTH = 2048;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

const sealedSchema = z.object({
  address: z.string(),
  code: z.string(),
  confirmBy: z.number(),
  nonce: z.string(),
  locale: z.string().optional(),
  standingDays: z.number().optional(),
});

/** All that a site must remember of a consent. `nonce` is the request's, in hex. */
export type OwnConsent = Readonly<z.infer<typeof sealedSchema>> & {
  readonly id: Buffer;
  /** The site's key that it was asked under. Its queries follow from that key, so they stay the same through a rotation. */
  readonly identity?: Identity;
};

/** The consent's id, a dot, and the rest encrypted under the site's key. */
export function sealHandle(identity: Identity, { id, identity: _, ...sealed }: OwnConsent): string {
  const nonce = randomBytes(NONCE_BYTES);
  const cipher = createCipheriv('aes-256-gcm', identity.derive('handle', HANDLE_FORMAT, id), nonce);
  const body = Buffer.concat([cipher.update(JSON.stringify(sealed)), cipher.final(), cipher.getAuthTag()]);
  return `${id.toString('base64url')}.${Buffer.concat([Buffer.of(HANDLE_FORMAT), nonce, body]).toString('base64url')}`;
}

export function openHandle(identity: Identity, handle: unknown): OwnConsent {
  const parts =
    typeof handle === 'string' && handle.length <= MAX_HANDLE_LENGTH && /^([\w-]{22})\.([\w-]{40,})$/.exec(handle);
  if (!parts) throw new UnalikeError('invalid-handle', "The handle is malformed. Pass a consent's `handle` unchanged.");
  const id = Buffer.from(parts[1] ?? '', 'base64url');
  const bytes = Buffer.from(parts[2] ?? '', 'base64url');
  const format = bytes.readUInt8();
  if (format !== HANDLE_FORMAT) {
    throw new UnalikeError(
      'invalid-handle',
      `The handle has format ${format}: it was changed, or a newer release made it.`,
    );
  }
  try {
    const decipher = createDecipheriv(
      'aes-256-gcm',
      identity.derive('handle', format, id),
      bytes.subarray(1, 1 + NONCE_BYTES),
    );
    decipher.setAuthTag(bytes.subarray(-TAG_BYTES));
    const text = Buffer.concat([decipher.update(bytes.subarray(1 + NONCE_BYTES, -TAG_BYTES)), decipher.final()]);
    return { id, ...sealedSchema.parse(JSON.parse(text.toString())) };
  } catch {
    throw new UnalikeError('invalid-handle', 'The handle was changed, or another site made it. Ask for a new consent.');
  }
}

/** Opens it with whichever of the site's keys sealed it. */
export function openWithAny({ identity, oldKeys = [] }: Keys, handle: unknown): OwnConsent {
  try {
    return { ...openHandle(identity, handle), identity };
  } catch (error) {
    const [next, ...rest] = oldKeys;
    if (!next) throw error;
    return openWithAny({ identity: next, oldKeys: rest }, handle);
  }
}
