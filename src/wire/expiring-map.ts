import { UnalikeError } from './errors.js';

/** A bounded map for values that are added in roughly the order in which they expire. It runs no timer. */
export class ExpiringMap<Value> {
  private readonly slots = new Map<string, { value: Value; expiresAt: number }>();

  constructor(
    private readonly what: string,
    private readonly capacity: number,
  ) {}

  /** The value under `key`, made first if there is none. Nothing is dropped early: a full map refuses. */
  obtain(key: string, expiresAt: number, make: () => Value): Value {
    const now = Date.now();
    for (const [oldest, slot] of this.slots) {
      if (slot.expiresAt > now) break;
      this.slots.delete(oldest);
    }
    const found = this.slots.get(key);
    if (found) return found.value;
    if (this.slots.size >= this.capacity) {
      throw new UnalikeError('rate-limited', `More than ${this.capacity} ${this.what} are open. Try again shortly.`);
    }
    const value = make();
    this.slots.set(key, { value, expiresAt });
    return value;
  }

  delete(key: string): void {
    this.slots.delete(key);
  }
}
