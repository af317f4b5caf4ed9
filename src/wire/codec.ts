import { readdirSync } from 'node:fs';
import { loadSync, type MessageTypeDefinition } from '@grpc/proto-loader';
import { asBuffer } from '../crypto/bytes.js';
import type { Messages } from './generated/messages.js';
import { packagePath } from './package-path.js';

const PROTO_ROOT = packagePath('proto');

// These options must match the ones that scripts/build.js generates the types with.
export const definitions = loadSync(
  readdirSync(`${PROTO_ROOT}/unalike/v1`).map((file) => `unalike/v1/${file}`),
  { includeDirs: [PROTO_ROOT], longs: Number, enums: String, defaults: true, oneofs: true },
);

const types = new Map(
  Object.entries(definitions).map(([name, type]) => [name.replace('unalike.v1.', ''), type as unknown]),
);

function typeOf<Name extends keyof Messages>(name: Name) {
  return types.get(name) as MessageTypeDefinition<Messages[Name][0], Messages[Name][1]>;
}

export function encode<Name extends keyof Messages>(name: Name, message: Messages[Name][0]): Buffer {
  return typeOf(name).serialize(message);
}

/** Undefined for malformed bytes. The message's byte fields are views into the input. */
export function decode<Name extends keyof Messages>(name: Name, bytes: Uint8Array): Messages[Name][1] | undefined {
  try {
    return typeOf(name).deserialize(asBuffer(bytes));
  } catch {
    return undefined;
  }
}

/** A copy to keep. A decoded message's bytes are views, which would keep alive a frame as large as its sender liked. */
export function detached<Name extends keyof Messages>(name: Name, message: Messages[Name][0]): Messages[Name][1] {
  return typeOf(name).deserialize(Buffer.from(new Uint8Array(encode(name, message)).buffer));
}
