import { readdirSync } from 'node:fs';
import { loadSync, type MessageTypeDefinition } from '@grpc/proto-loader';
import { asBuffer } from '../crypto/bytes.js';
import { packagePath } from '../runtime/package-path.js';
import { EARLIER_FIELDS } from './earlier-fields.js';
import type { Messages } from './generated/messages.js';
import { type FieldDescription, type MessageDescription, read, type Shape, shapesOf } from './reader.js';

const PROTO_ROOT = packagePath('proto');

// These options must match the ones that scripts/build.js generates the types with.
export const definitions = loadSync(
  readdirSync(`${PROTO_ROOT}/unalike/v1`).map((file) => `unalike/v1/${file}`),
  { includeDirs: [PROTO_ROOT], longs: Number, enums: String, defaults: true, oneofs: true },
);

const types = new Map(
  Object.entries(definitions).map(([name, type]) => [name.replace('unalike.v1.', ''), type as unknown]),
);

function describeMessages(): Map<string, MessageDescription> {
  const messages = new Map<string, MessageDescription>();
  for (const [name, definition] of types) {
    const { type, deserialize } = definition as MessageTypeDefinition<unknown, MessageDescription['blank']>;
    const { field, oneofDecl = [] } = (type ?? {}) as { field?: FieldDescription[]; oneofDecl?: { name: string }[] };
    if (field) messages.set(name, { fields: field, oneofs: oneofDecl, blank: deserialize(Buffer.alloc(0)) });
  }
  return messages;
}

const described = describeMessages();
const shapes = shapesOf(described);

/** Above what the fullest honest frame holds. */
export const MAX_FRAME_FIELDS = 24_576;

/** Whatever is larger than a frame's worth consists of signatures and hashes, which take more than 16 bytes a field. */
function fieldBudget(name: keyof Messages, bytes: number): number {
  return name === 'OpenRequest' ? MAX_FRAME_FIELDS : Math.max(MAX_FRAME_FIELDS, bytes / 16);
}

export function encode<Name extends keyof Messages>(name: Name, message: Messages[Name][0]): Buffer {
  return (types.get(name) as MessageTypeDefinition<Messages[Name][0], unknown>).serialize(message);
}

function readAs<Name extends keyof Messages>(
  known: ReadonlyMap<string, Shape>,
  name: Name,
  bytes: Uint8Array,
  budget = fieldBudget(name, bytes.length),
): Messages[Name][1] | undefined {
  const shape = known.get(name);
  return shape && (read(shape, asBuffer(bytes), budget) as Messages[Name][1] | undefined);
}

/** Undefined for malformed bytes, and for too many fields. The message's byte fields are views into the input. */
export function decode<Name extends keyof Messages>(name: Name, bytes: Uint8Array): Messages[Name][1] | undefined {
  return readAs(shapes, name, bytes);
}

const earlierShapes = new Map<number, ReadonlyMap<string, Shape>>();

/** Reads what was stored under a protocol as that protocol's release did. */
export function decodeUnder<Name extends 'Operation' | 'RosterRecord'>(
  protocol: number,
  name: Name,
  bytes: Uint8Array,
): Messages[Name][1] | undefined {
  const known = EARLIER_FIELDS[protocol];
  if (!known) return decode(name, bytes);
  const trim = ([type, message]: [string, MessageDescription]): [string, MessageDescription] => {
    const last = known[type as keyof Messages] ?? Number.POSITIVE_INFINITY;
    return [type, { ...message, fields: message.fields.filter(({ number }) => number <= last) }];
  };
  const earlier = earlierShapes.get(protocol) ?? shapesOf(new Map([...described].map(trim)));
  earlierShapes.set(protocol, earlier);
  return readAs(earlier, name, bytes);
}

/** A copy to keep. A decoded message's bytes are views, which would keep alive a frame as large as its sender liked. */
export function detached<Name extends keyof Messages>(name: Name, message: Messages[Name][0]): Messages[Name][1] {
  return readAs(shapes, name, new Uint8Array(encode(name, message)), Number.POSITIVE_INFINITY) as Messages[Name][1];
}
