/** The rules of a view change, as functions of the messages alone. */

import { decode, encode } from '../../protocol/codec.js';
import type {
  CheckpointCertificate,
  NewView,
  SignedViewReport,
  ViewChange,
  ViewReport,
  VoteCertificate,
} from '../../protocol/generated/messages.js';
import { NULL_BATCH } from './batch.js';
import type { Context } from './context.js';
import {
  newViewStatement,
  primaryOf,
  reportStatement,
  signedBy,
  verifyCertificate,
  verifyCheckpoint,
} from './statements.js';
import type { Verified } from './verified.js';
import type { ViewStart } from './view-state.js';

/** Checks certificates, and remembers them: most reports in a view change make the same claims. */
export class Proofs {
  private readonly known = new Map<string, Verified<VoteCertificate>>();

  constructor(
    private readonly context: Context,
    held: readonly Verified<VoteCertificate>[],
  ) {
    for (const certificate of held) this.known.set(nameOf(certificate), certificate);
  }

  /** For each certificate, a verified one that says the same; undefined if one is false. */
  verified(certificates: readonly VoteCertificate[]): Verified<VoteCertificate>[] | undefined {
    const { roster, verify } = this.context;
    const proven = [];
    for (const certificate of certificates) {
      const name = nameOf(certificate);
      const known = this.known.get(name) ?? (verifyCertificate(roster, certificate, verify) && certificate);
      if (!known) return undefined;
      this.known.set(name, known);
      proven.push(known);
    }
    return proven;
  }
}

function nameOf({ commit, view, sequence, digest }: VoteCertificate): string {
  return `${commit}/${view}/${sequence}/${digest.toString('hex')}`;
}

/** The proof of what reports claim. */
export interface Proof {
  readonly checkpoint: Verified<CheckpointCertificate>;
  readonly certificates: Verified<VoteCertificate>[];
}

export type VerifiedViewChange = Proof & { readonly report: SignedViewReport };
export type VerifiedNewView = Proof & Omit<NewView, keyof Proof>;

function openReport(context: Context, signed: SignedViewReport, view: number): ViewReport | undefined {
  const { roster, verify, settings } = context;
  // Protobuf skips unknown fields, so padding could otherwise make the new view too large to send.
  if (signed.report.length > 32 * (settings.window + 1)) return undefined;
  const report = decode('ViewReport', signed.report);
  // A report made for an earlier view would leave out what its replica has prepared since.
  if (report?.view !== view || report.claims.length > settings.window) return undefined;
  const statement = reportStatement(roster, signed.report);
  return signedBy(roster, signed.replica, statement, signed.signature, verify) ? report : undefined;
}

/**
 * The one rule that safety rests on: the checkpoint is the highest reported, and above it the certificates are exactly
 * those of the highest claims. Whatever may have been decided is claimed by a correct replica in every quorum, and no
 * certificate from that view on names another batch (PBFT, sections 4.4 and 4.5.1).
 */
function prove(
  context: Context,
  proofs: Proofs,
  reports: readonly ViewReport[],
  { checkpoint, certificates }: Pick<ViewChange, 'checkpoint' | 'certificates'>,
): Proof | undefined {
  if (checkpoint?.sequence !== Math.max(...reports.map(({ stable }) => stable))) return undefined;
  const low = checkpoint.sequence;
  const views = new Map(certificates.map(({ sequence, view }) => [sequence, view]));
  if (views.size < certificates.length) return undefined;
  if (certificates.some(({ sequence }) => sequence <= low || sequence > low + context.settings.window))
    return undefined;
  const highest = new Map<number, number>();
  for (const { sequence, view } of reports.flatMap((report) => report.claims)) {
    if (sequence > low) highest.set(sequence, Math.max(view, highest.get(sequence) ?? 0));
  }
  if (highest.size !== views.size) return undefined;
  if (![...highest].every(([sequence, view]) => views.get(sequence) === view)) return undefined;
  if (!verifyCheckpoint(context.consortium, checkpoint, context.verify)) return undefined;
  const proven = proofs.verified(certificates);
  return proven && { checkpoint, certificates: proven };
}

/** This replica's report on leaving for `view`, with its proof. */
export function makeViewChange(context: Context, self: number, view: number, proof: Proof): VerifiedViewChange {
  const claims = proof.certificates.map(({ sequence, view }) => ({ sequence, view }));
  const report = encode('ViewReport', { view, stable: proof.checkpoint.sequence, claims });
  const signature = context.identity.sign(reportStatement(context.roster, report));
  return { ...proof, report: { report, replica: self, signature } };
}

export function verifyViewChange(
  context: Context,
  proofs: Proofs,
  message: ViewChange,
  view: number,
): VerifiedViewChange | undefined {
  const report = message.report && openReport(context, message.report, view);
  const proven = report && prove(context, proofs, [report], message);
  return proven && message.report ? { ...proven, report: message.report } : undefined;
}

/** The reports of a quorum of view changes, with the proof of what must be carried over. */
export function combine(changes: readonly VerifiedViewChange[]): Proof & Pick<NewView, 'reports'> {
  const checkpoint = changes
    .map((change) => change.checkpoint)
    .reduce((latest, next) => (next.sequence > latest.sequence ? next : latest));
  const best = new Map<number, Verified<VoteCertificate>>();
  for (const certificate of changes.flatMap((change) => change.certificates)) {
    const held = best.get(certificate.sequence);
    const better = !held || certificate.view > held.view || (certificate.view === held.view && certificate.commit);
    if (better && certificate.sequence > checkpoint.sequence) best.set(certificate.sequence, certificate);
  }
  return { reports: changes.map((change) => change.report), checkpoint, certificates: [...best.values()] };
}

export function makeNewView(context: Context, view: number, changes: readonly VerifiedViewChange[]): VerifiedNewView {
  const combined = combine(changes);
  return {
    view,
    ...combined,
    signature: context.identity.sign(newViewStatement(context.roster, view, combined.reports)),
  };
}

/** What a quorum's reports for `view` prove must be carried over. */
export function verifyCombined(
  context: Context,
  proofs: Proofs,
  message: Omit<NewView, 'signature'>,
): Proof | undefined {
  const { roster } = context;
  const { view, reports } = message;
  if (reports.length > roster.replicas.length) return undefined;
  if (new Set(reports.map(({ replica }) => replica)).size < roster.quorum) return undefined;
  const opened = reports.flatMap((report) => openReport(context, report, view) ?? []);
  return opened.length === reports.length ? prove(context, proofs, opened, message) : undefined;
}

export function verifyNewView(context: Context, proofs: Proofs, message: NewView): VerifiedNewView | undefined {
  const { roster, verify } = context;
  const { view, reports, signature } = message;
  if (!Number.isSafeInteger(view) || reports.length > roster.replicas.length) return undefined;
  if (!signedBy(roster, primaryOf(roster, view), newViewStatement(roster, view, reports), signature, verify)) {
    return undefined;
  }
  const proven = verifyCombined(context, proofs, message);
  return proven && { ...message, ...proven };
}

/** What must be voted on again: each prepared batch, and a null batch in each gap (the set O of PBFT, section 4.4). */
export function startOf({ checkpoint, certificates }: Proof): ViewStart {
  const top = Math.max(checkpoint.sequence, ...certificates.map(({ sequence }) => sequence));
  const carried = new Map<number, Buffer>();
  for (let sequence = checkpoint.sequence + 1; sequence <= top; sequence++) {
    const certificate = certificates.find((candidate) => candidate.sequence === sequence);
    if (!certificate?.commit) carried.set(sequence, certificate?.digest ?? NULL_BATCH.digest);
  }
  return { carried, top };
}
