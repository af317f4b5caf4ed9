import type { Changes } from '../../../src/replica/consensus/events.js';

/** A key-value store with one write in flight. Only `records` survives a crash. */
export class Disk {
  records = new Map<string, Buffer>();
  unsynced: Changes | undefined;

  get(key: string) {
    return this.records.get(key);
  }

  keys(prefix: string) {
    return [...this.records.keys()].filter((key) => key.startsWith(prefix));
  }

  sync() {
    for (const [key, value] of this.unsynced ?? []) {
      if (value) this.records.set(key, value);
      else this.records.delete(key);
    }
    this.unsynced = undefined;
  }

  /** Leaves only the first bytes of a record: worse than LevelDB, whose torn writes vanish whole. */
  cut(key: string, length: number) {
    this.records.set(key, this.records.get(key).subarray(0, length));
  }

  flipBit(key: string, bit: number) {
    const value = Buffer.from(this.records.get(key));
    value[(bit >> 3) % value.length] ^= 1 << (bit & 7);
    this.records.set(key, value);
  }
}
