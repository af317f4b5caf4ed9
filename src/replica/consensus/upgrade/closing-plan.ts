/** Which batches end an epoch of an earlier protocol, as functions of the messages alone. */
import { frame, hash } from '../../../crypto/hash.js';
import { handoverStatement } from '../../../protocol/consortium.js';
import type {
  CheckpointCertificate,
  Closing,
  ClosingPlan,
  Handover,
  ViewChange,
  VoteCertificate,
} from '../../../protocol/generated/messages.js';
import { type Roster, signedByReplicas } from '../../../protocol/roster.js';
import { NULL_BATCH } from '../batch.js';
import type { Context } from '../context.js';
import {
  combine,
  type Proofs,
  startOf,
  type VerifiedViewChange,
  verifyCombined,
  verifyViewChange,
} from '../new-view.js';
import { KEYS, readIntact } from '../records.js';
import { openingCheckpoint, verifyCheckpoint } from '../statements.js';

/** Replicas report as if for a view after all others, since they never vote in this epoch again. */
export const LAST_VIEW = Number.MAX_SAFE_INTEGER;

/** "This closing loses nothing, and I hold its checkpoint's state and its batches." */
export function holdingStatement({ consortiumId, epoch }: Roster, closing: Uint8Array): Buffer {
  return frame('holds-closing', consortiumId, epoch, hash('closing', closing));
}

/**
 * An epoch can have two handovers, which differ in the root alone: one that the earlier release had signed when it
 * stopped, and one from the upgrade of the epoch before. A report signs only the sequence number, so either will do.
 */
function withOwnOpening<Message extends Pick<ViewChange, 'checkpoint'>>(
  { consortium }: Context,
  message: Message,
): Message {
  const opening = openingCheckpoint(consortium);
  return message.checkpoint?.sequence === opening.sequence ? { ...message, checkpoint: opening } : message;
}

export function verifyReport(context: Context, proofs: Proofs, report: ViewChange): VerifiedViewChange | undefined {
  return verifyViewChange(context, proofs, withOwnOpening(context, report), LAST_VIEW);
}

function isCertified(
  { consortium, roster, verify }: Context,
  base: CheckpointCertificate,
  opening: Handover | null,
): boolean {
  if (verifyCheckpoint(consortium, base, verify)) return true;
  const previous = consortium.rosters.at(-2);
  if (!previous || !opening || base.sequence !== openingCheckpoint(consortium).sequence) return false;
  const statement = handoverStatement(previous, { ...base, roster: roster.bytes });
  return signedByReplicas(previous, statement, opening.signatures, previous.quorum, verify);
}

/**
 * A plan from this replica's own checkpoint, once a quorum has reported. A report counts only if this replica's log
 * reaches the report's checkpoint, since a liar may show a certificate for a state that nobody kept.
 */
export function makePlan(
  { consortium, roster, journal, settings }: Context,
  base: CheckpointCertificate,
  reports: readonly VerifiedViewChange[],
): ClosingPlan | undefined {
  const decisions: VoteCertificate[] = [];
  while (decisions.length < 2 * settings.window) {
    const decided = readIntact(journal, KEYS.logEntry(base.sequence + decisions.length + 1), 'SlotRecord')?.decided;
    if (!decided) break;
    decisions.push(decided);
  }
  const reached = reports.filter(({ checkpoint }) => checkpoint.sequence <= base.sequence + decisions.length);
  if (reached.length < roster.quorum) return undefined;
  const combined = combine(reached);
  const gap = combined.checkpoint.sequence - base.sequence;
  const opening = base.signatures.length === 0 ? consortium.handovers.at(-1) : undefined;
  return gap < 0 ? undefined : { ...combined, base, decisions: decisions.slice(0, gap), opening: opening ?? null };
}

/** The plan's closing, if the plan proves that it holds every batch that may have been decided. */
export function closingOf(context: Context, proofs: Proofs, plan: ClosingPlan): Closing | undefined {
  const { base, decisions, opening } = plan;
  const proof = verifyCombined(context, proofs, { ...withOwnOpening(context, plan), view: LAST_VIEW });
  if (!proof || !base || decisions.length > 2 * context.settings.window) return undefined;
  const isBridged =
    base.sequence + decisions.length === proof.checkpoint.sequence &&
    decisions.every(({ commit, sequence }, at) => commit && sequence === base.sequence + at + 1);
  if (!isBridged || !isCertified(context, base, opening) || !proofs.verified(decisions)) return undefined;
  const certified = [...decisions, ...proof.certificates];
  const batches = Array.from(
    { length: startOf(proof).top - base.sequence },
    (_, at) => certified.find(({ sequence }) => sequence === base.sequence + at + 1)?.digest ?? NULL_BATCH.digest,
  );
  return { base, batches };
}
