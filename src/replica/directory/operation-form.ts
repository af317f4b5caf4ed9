import { ANSWER_BYTES } from '../../crypto/answer-list.js';
import { decodeUnder } from '../../protocol/codec.js';
import type { Operation, QueryHeader } from '../../protocol/generated/messages.js';
import { MAX_RESPONDERS, MAX_SET_SIZE, MIN_RESPONDERS } from '../../protocol/policy.js';
import { provesWork, workChallenge } from '../../protocol/proof-of-work.js';
import { MAX_ROSTER_BYTES, type Roster } from '../../protocol/roster.js';
import type { OrderedRequest } from '../consensus/application.js';
import { CONSENT_ID_BYTES } from './consent-records.js';
import { type Caller, callerOf } from './operation-context.js';
import { isApproved } from './reconfiguration.js';

export const MAX_SITE_OPERATION_BYTES = 512;
/** The largest is a seal of 64 answers. Only an approved proposal may be larger. */
export const MAX_REPLICA_OPERATION_BYTES = 12 * 1024;

export const MAX_SWEPT_ACCOUNTS = 256;

const MAX_STORE_ID_BYTES = 32;

function isHeader(query: QueryHeader | null): boolean {
  if (!query) return false;
  const { setSize, requesterKey, pointsDigest } = query;
  return setSize >= 1 && setSize <= MAX_SET_SIZE && requesterKey.length === 32 && pointsDigest.length === 32;
}

function isSiteOperation(operation: Operation, request: OrderedRequest, caller: Caller, roster: Roster): boolean {
  const { addEntry, removeEntry, requestConsent, admit } = operation;
  const anonymous = caller.role === 'anonymous';
  const isPaid = ({ account, work }: { account: Buffer; work: Buffer }) =>
    account.length === 32 &&
    (!anonymous ||
      provesWork(
        workChallenge(roster.consortiumId, request.client, account, request.issuedAt),
        work,
        roster.policy.workBits,
      ));
  if (addEntry) {
    const { onion } = addEntry;
    // The caller's own key, or one answer could be listed twice and so be recognised. And only an onion name, so that
    // no caller can make replicas connect to a host of its choice.
    const sound = anonymous ? onion?.key.equals(request.client) && /^[a-z2-7]{56}\.onion$/.test(onion.host) : !onion;
    return Boolean(sound) && isPaid(addEntry);
  }
  if (operation.relisted) return !anonymous;
  if (operation.claimStore) return !anonymous && operation.claimStore.id.length <= MAX_STORE_ID_BYTES;
  if (removeEntry) return isPaid(removeEntry);
  if (requestConsent) {
    const { code, responders } = requestConsent;
    return /^[0-9]{6}$/.test(code) && (responders === 0 || responders >= MIN_RESPONDERS) && isPaid(requestConsent);
  }
  const consent = (admit ?? operation.readConsent ?? operation.resend ?? operation.withdraw)?.consent;
  return consent?.length === CONSENT_ID_BYTES && (!admit || isHeader(admit.query));
}

function isReplicaOperation(operation: Operation, bytes: number, roster: Roster): boolean {
  const { seal, admitAudit, accuse, reconfigure, sweep } = operation;
  // A faulty replica that could make large requests at will could keep a correct primary from meeting its timers.
  if (bytes > MAX_REPLICA_OPERATION_BYTES) {
    const padded = !reconfigure || bytes > reconfigure.roster.length + MAX_REPLICA_OPERATION_BYTES;
    return !padded && isApproved(reconfigure, roster);
  }
  if (seal) {
    const { queryId, answered, list } = seal;
    return queryId.length === 32 && answered.length <= MAX_RESPONDERS && list.length === answered.length * ANSWER_BYTES;
  }
  if (admitAudit)
    return admitAudit.account.length === 32 && admitAudit.seed.length === 32 && isHeader(admitAudit.query);
  if (sweep) return sweep.accounts.length <= MAX_SWEPT_ACCOUNTS && sweep.accounts.every(({ length }) => length === 32);
  if (accuse) return accuse.queryId.length === 32;
  if (operation.stopStanding) return operation.stopStanding.account.length === 32;
  const { mailed, attest, deny, attestation, holdAddress, noticed, linkLocked } = operation;
  const consent = (mailed ?? attest ?? deny ?? attestation ?? holdAddress ?? noticed ?? linkLocked)?.consent;
  if (consent) return consent.length === CONSENT_ID_BYTES;
  return Boolean(operation.deal ?? operation.complain ?? reconfigure);
}

/** The operation and its caller, if it is well formed and that caller may make it. It reads no state. */
export function readOperation(
  request: OrderedRequest,
  roster: Roster,
): { operation: Operation; caller: Caller } | undefined {
  const caller = callerOf(roster, request.client);
  const limit = caller?.role === 'replica' ? MAX_ROSTER_BYTES + MAX_REPLICA_OPERATION_BYTES : MAX_SITE_OPERATION_BYTES;
  const decoded =
    caller && request.operation.length <= limit
      ? decodeUnder(roster.protocol, 'Operation', request.operation)
      : undefined;
  if (!caller || !decoded?.kind) return undefined;
  // The decoder keeps every member of a oneof that the bytes hold. Only one is checked, so only that one may run.
  const operation: Operation = { kind: decoded.kind, [decoded.kind]: decoded[decoded.kind] };
  const sound =
    caller.role === 'replica'
      ? isReplicaOperation(operation, request.operation.length, roster)
      : isSiteOperation(operation, request, caller, roster);
  return sound ? { operation, caller } : undefined;
}
