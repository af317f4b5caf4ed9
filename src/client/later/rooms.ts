import { UnalikeError } from '../../runtime/errors.js';
import { type CheckTable, ROOMS, type Room } from '../store/table.js';

/** How many open checks a store takes, of all instances together. No kind takes another's room. */
export const MAX_OPEN: Readonly<Record<Room, number>> = { 'sign-ups': 50_000, asked: 50_000, offers: 200_000 };
const RECOUNT_MS = 10_000;

/** Counts open checks. Other instances' are seen only at a recount, so together they can pass a limit by a little. */
export class Rooms {
  private counts: Promise<number[]> | undefined;
  private countedAt = 0;

  constructor(private readonly table: CheckTable) {}

  /** Takes a place, if there is one. */
  async enter(room: Room): Promise<boolean> {
    if (!this.counts || Date.now() > this.countedAt + RECOUNT_MS) {
      this.countedAt = Date.now();
      this.counts = this.table.countOpen();
      this.counts.catch(() => (this.counts = undefined));
    }
    const [counts, place] = [await this.counts, ROOMS.indexOf(room)];
    const taken = counts[place] ?? 0;
    if (taken < MAX_OPEN[room]) counts[place] = taken + 1;
    return taken < MAX_OPEN[room];
  }

  async require(room: Room): Promise<void> {
    if (await this.enter(room)) return;
    throw new UnalikeError('rate-limited', `${MAX_OPEN[room]} later checks are held or waiting. Try again later.`);
  }
}
