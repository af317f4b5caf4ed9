import { hex } from '../../crypto/bytes.js';
import { hasCode } from '../../runtime/errors.js';
import { unlessAborted, withDeadline } from '../../runtime/waiting.js';
import { causeOf } from '../instance/site-log.js';
import type { UserRows } from './user-rows.js';
import type { OpenCheck, UserState } from './user-state.js';

export const WAITS_FOR = ['directory', 'mail', 'member', 'limit'] as const;
/** As many as can be under way. */
const MAX_NOTED = 100_000;

/** A check that waits for something other than the person. */
export interface Stall {
  readonly waitsFor: (typeof WAITS_FOR)[number];
  readonly since: number;
  /** Why its last try at this instance failed. */
  readonly cause?: string;
}

/** A row does not show a limit. Only the instance that was refused knows of one. */
type SeenStall = Stall & { readonly waitsFor: Exclude<Stall['waitsFor'], 'limit'> };

export function stallOf({ phase, since }: OpenCheck): SeenStall | undefined {
  switch (phase.name) {
    case 'requesting':
      return { waitsFor: 'directory', since };
    case 'confirming':
      if (!phase.shown) return { waitsFor: 'directory', since };
      return phase.shown.mailed < phase.shown.needed ? { waitsFor: 'mail', since } : undefined;
    case 'querying':
    case 'postponed':
      return { waitsFor: phase.name === 'postponed' ? 'member' : 'directory', since: phase.since ?? since };
    default:
      return undefined;
  }
}

/** Notes the checks that this instance has seen waiting, so that finding the oldest takes no walk through the store. */
export class Stalls {
  private readonly noted = new Map<string, { readonly seen: Stall; readonly failure?: unknown }>();
  private verifying: Promise<void> | undefined;

  constructor(private readonly rows: UserRows) {}

  note(id: Buffer, state: UserState | undefined): void {
    const [seen] = state?.checks.flatMap((check) => stallOf(check) ?? []) ?? [];
    const earlier = this.noted.get(hex(id))?.seen;
    if (!seen) this.noted.delete(hex(id));
    else if (earlier?.since === seen.since && earlier.waitsFor === seen.waitsFor) return;
    else if (earlier || this.noted.size < MAX_NOTED) this.noted.set(hex(id), { seen });
  }

  noteFailure(id: Buffer, failure: unknown): void {
    const noted = this.noted.get(hex(id));
    if (noted) this.noted.set(hex(id), { ...noted, failure });
  }

  /** The oldest of each kind. If the store does not answer in time, it is what this instance last saw. */
  async oldest(withinMs: number): Promise<Stall[]> {
    this.verifying ??= this.verify().finally(() => (this.verifying = undefined));
    const { verifying } = this;
    await withDeadline(withinMs, [], (signal) => unlessAborted(verifying, signal)).catch(() => {});
    const all = this.byAge().map(([, stall]) => stall);
    return WAITS_FOR.flatMap((kind) => all.find(({ waitsFor }) => waitsFor === kind) ?? []);
  }

  /** Another instance may have finished a check since. So rows are read again, oldest first, until one of each kind stands. */
  private async verify(): Promise<void> {
    const standing = new Set<Stall['waitsFor']>();
    for (const [name, { waitsFor }] of this.byAge()) {
      if (standing.has(waitsFor)) continue;
      const [id, before] = [Buffer.from(name, 'hex'), this.noted.get(name)];
      const row = await this.rows.readIfWhole(id);
      if (this.noted.get(name) === before) this.note(id, row?.state);
      if (before && this.noted.get(name) === before) standing.add(waitsFor);
    }
  }

  private byAge(): [string, Stall][] {
    return [...this.noted]
      .map(([name, { seen, failure }]): [string, Stall] => {
        const waitsFor = seen.waitsFor === 'directory' && hasCode(failure, 'rate-limited') ? 'limit' : seen.waitsFor;
        return [name, { ...seen, waitsFor, cause: failure ? causeOf(failure) : undefined }];
      })
      .sort(([, left], [, right]) => left.since - right.since);
  }
}
