import type { Effect, Incident, Store } from './events.js';

interface Group<Notice> {
  readonly changes: Map<string, Buffer | undefined>;
  readonly effects: Effect<Notice>[];
}

/**
 * The machine's only way out. An effect is held until every write made before it is on disk, so no vote or reply can
 * outrun the record that a restart needs to honour it. Writes that arrive during one sync share the next.
 */
export class Journal<Notice = unknown> implements Store {
  private open: Group<Notice> = { changes: new Map(), effects: [] };
  private syncing: Group<Notice> | undefined;
  private released: Effect<Notice>[] = [];
  private ticksSyncing = 0;

  constructor(private readonly store: Store) {}

  get(key: string): Buffer | undefined {
    if (this.open.changes.has(key)) return this.open.changes.get(key);
    if (this.syncing?.changes.has(key)) return this.syncing.changes.get(key);
    return this.store.get(key);
  }

  /** `undefined` deletes. */
  set(key: string, value: Buffer | undefined): void {
    this.open.changes.set(key, value);
  }

  emit(effect: Effect<Notice>): void {
    if (this.open.changes.size > 0) this.open.effects.push(effect);
    else (this.syncing?.effects ?? this.released).push(effect);
  }

  report(incident: Incident, detail: string): void {
    this.emit({ kind: 'incident', incident, detail });
  }

  written(): void {
    this.released = this.released.concat(this.syncing?.effects ?? []);
    this.syncing = undefined;
    this.ticksSyncing = 0;
  }

  /** Counts a tick, and says whether one write has now been in flight for the whole of it. */
  stalledForTick(): boolean {
    return this.syncing !== undefined && ++this.ticksSyncing > 1;
  }

  /** What may happen now. */
  drain(): Effect<Notice>[] {
    const effects = this.released;
    this.released = [];
    if (!this.syncing && this.open.changes.size > 0) {
      this.syncing = this.open;
      this.open = { changes: new Map(), effects: [] };
      effects.push({ kind: 'write', changes: this.syncing.changes });
    }
    return effects;
  }

  /** After a failed write: the effects that will never be released. */
  abandon(): Effect<Notice>[] {
    return [...(this.syncing?.effects.splice(0) ?? []), ...this.open.effects.splice(0)];
  }
}
