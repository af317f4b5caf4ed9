import type { Change } from '../../files/database.js';
import { ID_BYTES } from './ids.js';
import type { LevelFiles } from './level-files.js';
import type { EventMarks, EventRow, EventTable, PlacedEvent } from './table.js';

// As in `level-table.ts`, each key starts with a letter. Positions and times have eight bytes.
/** position → time, owner, sealed event */
export const EVENT = 'e';
/** owner, position → nothing */
export const EVENT_OF = 'u';
/** The last position, and the last that has expired. Its key is also the lock of all events. */
const MARKS = Buffer.from('m');
const NUMBER_BYTES = 8;
const AT_ONCE = 1024;

function numberBytes(value: number): Buffer {
  const bytes = Buffer.alloc(NUMBER_BYTES);
  bytes.writeBigUInt64BE(BigInt(value));
  return bytes;
}
const numberAt = (bytes: Buffer, at: number) => Number(bytes.readBigUInt64BE(at));

const eventKey = (position: number) => Buffer.concat([Buffer.from(EVENT), numberBytes(position)]);
const ownerKey = (owner: Buffer, position: number) =>
  Buffer.concat([Buffer.from(EVENT_OF), owner, numberBytes(position)]);
const marking = ({ last, expired }: EventMarks): Change => [
  MARKS,
  Buffer.concat([numberBytes(last), numberBytes(expired)]),
];
const writing = ({ position, at, owner, sealed }: PlacedEvent): Change[] => [
  [eventKey(position), Buffer.concat([numberBytes(at), owner, sealed])],
  [ownerKey(owner, position), Buffer.of()],
];
const erasing = (owner: Buffer, position: number): Change[] => [
  [eventKey(position), undefined],
  [ownerKey(owner, position), undefined],
];

/** Writes that hold events take turns, so an event's position is also its place among the commits. */
export class LevelEvents implements EventTable {
  constructor(private readonly files: LevelFiles) {}

  /** Makes the changes and adds the events, all in one write. */
  async writeWith(changes: readonly Change[], events: readonly EventRow[]): Promise<void> {
    await this.files.writeIf(MARKS, async () => {
      const { last, expired } = await this.marks();
      const added = events.flatMap((event, index) => writing({ ...event, position: last + 1 + index }));
      return [...changes, ...added, marking({ last: last + events.length, expired })];
    });
  }

  add(event: EventRow): Promise<void> {
    return this.writeWith([], [event]);
  }

  async page(after: number, limit: number): Promise<PlacedEvent[]> {
    const range = { gt: eventKey(after), lte: eventKey(Number.MAX_SAFE_INTEGER), limit };
    return (await this.files.read((reader) => reader.iterator(range).all())).map(([key, value]) => ({
      position: numberAt(key, 1),
      at: numberAt(value, 0),
      owner: value.subarray(NUMBER_BYTES, NUMBER_BYTES + ID_BYTES),
      sealed: value.subarray(NUMBER_BYTES + ID_BYTES),
    }));
  }

  async of(owner: Buffer, limit: number): Promise<EventRow[]> {
    const values = await this.files.getMany((await this.positionsOf(owner, limit)).map(eventKey));
    return values.flatMap((value) =>
      value ? { at: numberAt(value, 0), owner, sealed: value.subarray(NUMBER_BYTES + ID_BYTES) } : [],
    );
  }

  async marks(): Promise<EventMarks> {
    const marks = await this.files.get(MARKS);
    return marks ? { last: numberAt(marks, 0), expired: numberAt(marks, NUMBER_BYTES) } : { last: 0, expired: 0 };
  }

  async expire(events: readonly PlacedEvent[]): Promise<void> {
    await this.files.writeIf(MARKS, async () => {
      const { last, expired } = await this.marks();
      const marks = { last, expired: Math.max(expired, ...events.map(({ position }) => position)) };
      return [...events.flatMap(({ owner, position }) => erasing(owner, position)), marking(marks)];
    });
    this.files.noteLeftovers();
  }

  async forget(owner: Buffer): Promise<void> {
    const erased = async () => {
      const positions = await this.positionsOf(owner, AT_ONCE);
      return positions.length > 0 ? positions.flatMap((position) => erasing(owner, position)) : undefined;
    };
    while (await this.files.writeIf(MARKS, erased)) this.files.noteLeftovers();
  }

  async reseal(events: readonly PlacedEvent[]): Promise<void> {
    await this.files.writeIf(MARKS, async () => {
      const present = await this.files.getMany(events.map(({ position }) => eventKey(position)));
      return events.filter((_, index) => present[index]).flatMap(writing);
    });
  }

  restore(events: readonly PlacedEvent[], marks: EventMarks): Promise<void> {
    return this.files.write([...events.flatMap(writing), marking(marks)]);
  }

  private async positionsOf(owner: Buffer, limit: number): Promise<number[]> {
    const range = { gt: ownerKey(owner, 0), lte: ownerKey(owner, Number.MAX_SAFE_INTEGER), limit };
    return (await this.files.read((reader) => reader.keys(range).all())).map((key) => numberAt(key, 1 + ID_BYTES));
  }
}
