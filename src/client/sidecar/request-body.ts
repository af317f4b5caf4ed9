import type { z } from 'zod';
import { type ErrorCode, UnalikeError } from '../../runtime/errors.js';
import { MAX_BODY_BYTES } from './bounds.js';

const CODE_OF_FIELD: Readonly<Record<string, ErrorCode>> = {
  email: 'invalid-account',
  oldEmail: 'invalid-account',
  newEmail: 'invalid-account',
  password: 'invalid-password',
  handle: 'invalid-handle',
};

/** Undefined for a body that is too large, however its length is given. */
export async function readBody({ body, headers }: Request): Promise<Buffer | undefined> {
  if (Number(headers.get('content-length')) > MAX_BODY_BYTES) return undefined;
  const chunks: Uint8Array[] = [];
  let size = 0;
  // Cancelling would close the connection before the refusal is sent.
  for await (const chunk of body?.values({ preventCancel: true }) ?? []) {
    size += chunk.length;
    if (size > MAX_BODY_BYTES) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Many languages' encoders write an absent value as null. */
function withoutNulls(json: unknown): unknown {
  if (typeof json !== 'object' || json === null || Array.isArray(json)) return json;
  return Object.fromEntries(Object.entries(json).filter(([, value]) => value !== null));
}

function parseJson(bytes: Uint8Array): unknown {
  try {
    // Replacing bad bytes would store a password that the user does not have.
    return JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(bytes).trim() || '{}');
  } catch {
    throw new UnalikeError('invalid-argument', 'The body is not valid JSON in UTF-8. Send one JSON object.');
  }
}

/** Fails with the code that the library gives for the same mistake, and quotes nothing that was sent. */
export function parseBody(schema: z.ZodObject, bytes: Uint8Array): unknown {
  const parsed = schema.safeParse(withoutNulls(parseJson(bytes)));
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  const field = issue?.path[0];
  if (typeof field !== 'string') {
    const fields = Object.keys(schema.shape).join(', ') || 'none';
    throw new UnalikeError('invalid-argument', `The body must be a JSON object with only these fields: ${fields}.`);
  }
  throw new UnalikeError(CODE_OF_FIELD[field] ?? 'invalid-argument', `"${field}": ${issue?.message}.`);
}
