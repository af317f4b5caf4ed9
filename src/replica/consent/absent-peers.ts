import type { ConsentDirectory } from './consent-directory.js';

/** Longer than a restart, which should cost nobody a third mail. */
export const ABSENT_TICKS = 40;

/** The replicas that this one has not reached for a while, and whose links therefore probably lead nowhere. */
export class AbsentPeers {
  names: readonly string[] = [];
  private epoch?: number;
  private ticksAway = new Map<string, number>();

  constructor(private readonly directory: ConsentDirectory) {}

  /** True if a replica has just become absent, or may have left the roster. */
  tick(): boolean {
    const { directory, names: before } = this;
    const { replicas, faults, epoch } = directory.roster();
    const isNewRoster = epoch !== (this.epoch ?? epoch);
    this.epoch = epoch;
    const away = replicas.filter(({ name, key }) => name !== directory.name && !directory.reaches(key));
    // With more than f away, this replica is the one that is cut off, or nothing can be confirmed at any link.
    const counted = away.length > faults ? [] : away;
    this.ticksAway = new Map(counted.map(({ name }) => [name, (this.ticksAway.get(name) ?? 0) + 1]));
    this.names = [...this.ticksAway].filter(([, ticks]) => ticks >= ABSENT_TICKS).map(([name]) => name);
    return isNewRoster || this.names.some((name) => !before.includes(name));
  }
}
