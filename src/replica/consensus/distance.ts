import type { Roster } from '../../protocol/roster.js';
import { roundTripTo } from '../../protocol/timers.js';
import { reachedBy } from './peer-progress.js';

/** How far apart the replicas are, by this replica's own links and by what its peers say of theirs. */
export class Distance {
  private readonly measured = new Map<string, number>();
  private readonly reported = new Map<string, number>();

  measure(peer: Buffer, roundTripMs: number): void {
    this.measured.set(peer.toString('latin1'), roundTripMs);
  }

  hear(peer: Buffer, roundTripMs: number): void {
    this.reported.set(peer.toString('latin1'), roundTripMs);
  }

  forget(peer: Buffer): void {
    for (const known of [this.measured, this.reported]) known.delete(peer.toString('latin1'));
  }

  /** The time in which this replica hears from a quorum, of which it is one. */
  own({ replicas, quorum }: Roster): number {
    const measured = replicas.map(({ key }) => this.measured.get(key.toString('latin1')));
    return Math.round(roundTripTo(quorum - 1, measured));
  }

  /** Its own time, or one that f+1 peers reach. No f replicas can stretch either, so the primary cannot alone. */
  ofGroup(roster: Roster): number {
    const reported = roster.replicas.map(({ key }) => this.reported.get(key.toString('latin1')) ?? 0);
    return Math.max(this.own(roster), reachedBy(roster.faults + 1, reported));
  }
}
