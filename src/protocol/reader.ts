/**
 * Reads protobuf as protobufjs does, but counts fields as it goes, since two bytes can decode to an object of two
 * hundred. It is also strict about wire types and the length of numbers. No library's decoder serves: this one must
 * bound a hostile message, and all replicas must agree on malformed input, whichever version of a library they have.
 */

const VARINT = 0;
const FIXED_64 = 1;
const DELIMITED = 2;
const FIXED_32 = 5;
const MAX_DEPTH = 16;

/** The most bytes that a number may take. */
const VARINT_BYTES: Record<string, number> = { TYPE_BOOL: 5, TYPE_UINT32: 5, TYPE_UINT64: 10 };
const TYPES = [...Object.keys(VARINT_BYTES), 'TYPE_BYTES', 'TYPE_STRING', 'TYPE_MESSAGE'];

type Message = Record<string, unknown>;

/** As in a FieldDescriptorProto. */
export interface FieldDescription {
  readonly name: string;
  readonly number: number;
  readonly label: string;
  readonly type: string;
  readonly typeName: string;
  readonly oneofIndex: number;
}

export interface MessageDescription {
  readonly fields: readonly FieldDescription[];
  readonly oneofs: readonly { readonly name: string }[];
  /** What no bytes decode to. It lacks the members of oneofs. */
  readonly blank: Message;
}

interface Field {
  readonly name: string;
  readonly type: string;
  readonly varintBytes: number | undefined;
  readonly repeated: boolean;
  readonly shape: Shape | undefined;
  /** Of several members that are present, a oneof names the one with the highest number. */
  readonly oneof: { readonly name: string; readonly higher: readonly unknown[] } | undefined;
}

export interface Shape {
  readonly blank: Message;
  readonly lists: readonly string[];
  readonly fields: Map<number, Field>;
}

export function shapesOf(messages: ReadonlyMap<string, MessageDescription>): Map<string, Shape> {
  const shapes = new Map<string, Shape>();
  for (const [name, { blank }] of messages) {
    const lists = Object.keys(blank).filter((key) => Array.isArray(blank[key]));
    shapes.set(name, { blank, lists, fields: new Map() });
  }
  for (const [message, { fields, oneofs, blank }] of messages) {
    for (const { name, number, label, type, typeName, oneofIndex } of fields) {
      const shape = shapes.get(typeName);
      if (!TYPES.includes(type) || (type === 'TYPE_MESSAGE' && !shape)) {
        throw new TypeError(`Field ${number} of ${message} has a type that the reader does not know.`);
      }
      const group = name in blank ? undefined : oneofs[oneofIndex];
      const oneof = group && {
        name: group.name,
        higher: fields.filter((other) => other.number > number).map((other) => other.name),
      };
      const repeated = label === 'LABEL_REPEATED';
      shapes.get(message)?.fields.set(number, { name, type, varintBytes: VARINT_BYTES[type], repeated, shape, oneof });
    }
  }
  return shapes;
}

/**
 * Undefined unless the bytes are well formed and hold at most `budget` fields, nested and packed ones included. A field
 * that the shape lacks is passed over.
 */
export function read(shape: Shape, bytes: Buffer, budget: number): unknown {
  return new Reader(bytes, budget).message(shape, bytes.length, 0);
}

function store(message: Message, { name, repeated, oneof }: Field, value: unknown): void {
  if (repeated) (message[name] as unknown[]).push(value);
  else message[name] = value;
  if (oneof && !oneof.higher.includes(message[oneof.name])) message[oneof.name] = name;
}

class Reader {
  private at = 0;

  constructor(
    private readonly bytes: Buffer,
    private left: number,
  ) {}

  message({ blank, lists, fields }: Shape, end: number, depth: number): Message | undefined {
    const message = { ...blank };
    for (const name of lists) message[name] = [];
    while (this.at < end) {
      const tag = this.varint(5, end);
      if (--this.left < 0 || depth > MAX_DEPTH || !(tag >= 8 && tag < 2 ** 32)) return undefined;
      const [field, wireType] = [fields.get(tag >>> 3), tag & 7];
      if (wireType === DELIMITED) {
        if (!this.delimited(message, field, end, depth)) return undefined;
      } else if (wireType === VARINT) {
        if (field ? !this.number(message, field, end) : Number.isNaN(this.varint(10, end))) return undefined;
      } else if (!field && (wireType === FIXED_64 || wireType === FIXED_32)) this.at += wireType === FIXED_64 ? 8 : 4;
      else return undefined;
    }
    return this.at === end ? message : undefined;
  }

  private delimited(message: Message, field: Field | undefined, end: number, depth: number): boolean {
    const length = this.varint(5, end);
    const [start, stop] = [this.at, this.at + length];
    if (!(stop <= end)) return false;
    if (field?.varintBytes) {
      while (field.repeated && this.at < stop) if (--this.left < 0 || !this.number(message, field, stop)) return false;
      return field.repeated;
    }
    if (field?.shape) {
      const inner = this.message(field.shape, stop, depth + 1);
      if (!inner) return false;
      store(message, field, inner);
    } else if (field?.type === 'TYPE_STRING') store(message, field, this.bytes.toString('utf8', start, stop));
    else if (field) store(message, field, this.bytes.subarray(start, stop));
    this.at = stop;
    return true;
  }

  private number(message: Message, field: Field, end: number): boolean {
    const value = this.varint(field.varintBytes ?? 0, end);
    if (Number.isNaN(value)) return false;
    const whole = field.type === 'TYPE_UINT64' ? value : value >>> 0;
    store(message, field, field.type === 'TYPE_BOOL' ? whole !== 0 : whole);
    return true;
  }

  /** Its low 64 bits, rounded once. NaN if it is longer than `most` bytes or runs past `end`. */
  private varint(most: number, end: number): number {
    const last = Math.min(this.at + most, end);
    for (let low = 0, high = 0, shift = 0; this.at < last; shift += 7) {
      const byte = this.bytes[this.at++] ?? 0;
      const bits = byte & 0x7f;
      if (shift < 32) low |= bits << shift;
      if (shift >= 28) high |= shift === 28 ? bits >> 4 : bits << (shift - 32);
      if (byte < 0x80) return high === 0 ? low >>> 0 : (low >>> 0) + (high >>> 0) * 2 ** 32;
    }
    return Number.NaN;
  }
}
