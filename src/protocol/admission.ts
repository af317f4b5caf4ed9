import { POINT_BYTES } from '../crypto/group.js';
import { frame, hash } from '../crypto/hash.js';
import { rememberingVerifier } from '../crypto/signature.js';
import { decode } from './codec.js';
import type { Consortium } from './consortium.js';
import type { Admission, Certificate, Query, QueryHeader } from './generated/messages.js';
import { type Roster, signedByReplicas } from './roster.js';

/** Responders answer for this long after a query is admitted. */
export const ADMISSION_MS = 90_000;
/**
 * Replicas stop asking this long before an admission expires. Otherwise a coordinator could stall until a chosen
 * responder refuses the query as expired, and have a correct replica vouch that it was missing.
 */
export const ASKING_MARGIN_MS = 60_000;
const MAX_ADMISSION_BYTES = 256;
/** The length of the mark by which a site knows its own query. */
export const MARK_BYTES = 16;

/** An admission's fields, its bytes, its hash and its epoch's roster. Who vouches for it depends on the source. */
export interface AdmittedQuery extends Admission {
  readonly id: Buffer;
  readonly bytes: Buffer;
  readonly roster: Roster;
}

export function headerOf({ setSize, requesterKey, points, mark }: Query): QueryHeader {
  // The queries in release 1's evidence have no mark.
  const parts = mark.length > 0 ? [points, mark] : [points];
  return { setSize, requesterKey, pointsDigest: hash('query-points', ...parts) };
}

export function queryDigest(consortiumId: Uint8Array, header: QueryHeader): Buffer {
  return hash('query', consortiumId, header.setSize, header.requesterKey, header.pointsDigest);
}

/** Every proof and signature of the mix binds this, and through it the consortium, epoch, account, query and key. */
export function queryIdOf(consortiumId: Uint8Array, admission: Uint8Array): Buffer {
  return hash('admission', consortiumId, admission);
}

export function readAdmission(consortium: Consortium, bytes: Buffer): AdmittedQuery | undefined {
  const admission = bytes.length <= MAX_ADMISSION_BYTES ? decode('Admission', bytes) : undefined;
  const roster = admission && consortium.rosters[admission.epoch];
  return roster && { ...admission, id: queryIdOf(consortium.id, bytes), bytes, roster };
}

/** How long ago the query was admitted. A responder can see this too. */
export function ageOf({ expiresAt }: Admission): number {
  return Date.now() - (expiresAt - ADMISSION_MS);
}

export function hasRightLength({ roster }: Pick<AdmittedQuery, 'roster'>, { setSize, points, mark }: Query): boolean {
  const fits = setSize >= 1 && setSize <= roster.policy.maxSetSize;
  return fits && points.length === POINT_BYTES * setSize && mark.length === MARK_BYTES;
}

export function isAdmittedQuery(admitted: AdmittedQuery, query: Query): boolean {
  return admitted.queryDigest.equals(queryDigest(admitted.roster.consortiumId, headerOf(query)));
}

export function certificateStatement(queryId: Uint8Array): Buffer {
  return frame('certificate', queryId);
}

/** A certificate comes again with each replica that asks, and to each site and onion responder of a process. */
const verifyOnce = rememberingVerifier(256);

/** Whether f+1 replicas, and so a correct one, saw this query admitted. */
export function certifies(certificate: Certificate, admitted: AdmittedQuery): boolean {
  const { roster, id, bytes } = admitted;
  return (
    certificate.admission.equals(bytes) &&
    signedByReplicas(roster, certificateStatement(id), certificate.signatures, roster.faults + 1, verifyOnce)
  );
}
