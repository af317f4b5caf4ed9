import type { z } from 'zod';
import { type ErrorCode, UnalikeError } from '../../runtime/errors.js';

const CODE_OF_FIELD: Readonly<Record<string, ErrorCode>> = {
  email: 'invalid-account',
  password: 'invalid-password',
  handle: 'invalid-handle',
};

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
  const parsed = schema.safeParse(parseJson(bytes));
  if (parsed.success) return parsed.data;
  const [issue] = parsed.error.issues;
  const field = issue?.path[0];
  if (typeof field !== 'string') {
    const fields = Object.keys(schema.shape).join(', ') || 'none';
    throw new UnalikeError('invalid-argument', `The body must be a JSON object with only these fields: ${fields}.`);
  }
  throw new UnalikeError(CODE_OF_FIELD[field] ?? 'invalid-argument', `"${field}": ${issue?.message}.`);
}
