import { acquireCurvePool } from '../curve-pool/pool.js';
import type { Link } from '../net/link.js';
import type { Consortium } from '../protocol/consortium.js';
import { UnalikeError } from '../runtime/errors.js';
import { type Exhibit, exhibitId, exhibitOf } from './evidence-files.js';
import { askReplicas, type Caller, REPORT_TIMEOUT_MS, withLink } from './replica-reports.js';
import { printable } from './terminal-text.js';

/** A corrupt replica can sign any amount of evidence against itself. */
export const MAX_EXHIBITS_PER_REPLICA = 1024;

export interface Collection {
  readonly exhibits: readonly Exhibit[];
  /** Replicas whose evidence could not be read to its end, and why. */
  readonly gaps: readonly string[];
}

export async function readShelf(link: Pick<Link, 'call'>, consortium: Consortium, found: Map<string, Exhibit>) {
  for (let offset = 0; ; ) {
    const { evidence } = await link.call('evidence', { offset }, { timeoutMs: REPORT_TIMEOUT_MS });
    if (evidence.length === 0) return;
    for (const bytes of evidence) {
      if (++offset > MAX_EXHIBITS_PER_REPLICA) {
        throw new UnalikeError('unavailable', `Only its first ${MAX_EXHIBITS_PER_REPLICA} pieces were read.`);
      }
      const exhibit = found.get(exhibitId(bytes)) ?? (await exhibitOf(consortium, bytes));
      if (!exhibit) throw new UnalikeError('unavailable', 'It offered evidence that proves nothing.');
      found.set(exhibit.id, exhibit);
    }
  }
}

/** Asks every replica, and believes none: each piece is verified here. */
export async function collectEvidence(caller: Caller): Promise<Collection> {
  const { consortium, reports } = await askReplicas(caller);
  const found = new Map<string, Exhibit>();
  const gaps: string[] = [];
  // Held across all pieces, so that its threads start once.
  const pool = acquireCurvePool();
  for (const report of reports) {
    const { replica } = report;
    const read = () => withLink(caller.identity, replica, (link) => readShelf(link, consortium, found));
    const gap = report.status ? await read().catch((error: Error) => printable(error.message)) : report.failure;
    if (gap) gaps.push(`${replica.name}: ${gap}`);
  }
  await pool.release();
  const exhibits = [...found.values()].sort((a, b) => a.epoch - b.epoch || a.culprit.localeCompare(b.culprit));
  return { exhibits, gaps };
}
