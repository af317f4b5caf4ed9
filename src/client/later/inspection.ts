import type { InspectedRecord, Inspection, UserOptions } from '../api.js';
import { checkUserOptions } from '../requester/consent-options.js';
import { refusal } from '../store/header.js';
import type { Store } from '../store/store.js';
import { personOf } from './person.js';
import { UserRows } from './user-rows.js';
import type { Phase, UserState } from './user-state.js';
import { iso, viewOf } from './view.js';

function waitingFor(phase: Phase): InspectedRecord['openChecks'][number]['waitingFor'] {
  if (phase.name === 'held') return 'addressVerified';
  if (phase.name === 'offered') return 'askNow';
  if (phase.name === 'postponed') return 'members';
  if (phase.name !== 'confirming' || !phase.shown) return 'directory';
  return phase.shown.mailed < phase.shown.needed ? 'mail' : 'person';
}

function recordOf(state: UserState): InspectedRecord {
  const { code: _, mailto: __, standingMailto: ___, ...lastCheck } = viewOf(state, Date.now());
  return {
    ...(state.user && { user: state.user.toString() }),
    ...(state.changedAt > 0 && { changedAt: iso(state.changedAt) }),
    lastCheck,
    flaggedAt: state.flags.map(({ since }) => iso(since)),
    openChecks: state.checks.map(({ phase, address, locale, since, endsAt }) => ({
      waitingFor: waitingFor(phase),
      address,
      ...(locale && { locale }),
      since: iso(since),
      until: iso(endsAt),
    })),
  };
}

/** With no `user`, it also finds the record of the user whose password is enrolled under the address. */
export async function inspectPerson(
  store: Store,
  consortiumId: Uint8Array,
  email: string,
  options: UserOptions | undefined,
): Promise<Inspection> {
  const { id, spelled, account, user } = personOf(consortiumId, store.ids, email, checkUserOptions(options).user);
  const { kind, record } = await store.read(account);
  if (kind === 'damaged') throw refusal(store.table.place, "this account's record is damaged");
  const ids = [user ? id : (record?.owner ?? spelled), spelled];
  const rows = await Promise.all(
    ids.slice(Number(ids[0]?.equals(spelled))).map((each) => new UserRows(store).read(each)),
  );
  return {
    ...(record?.set && { passwordSet: { size: record.set.digests.length, isListed: record.told } }),
    ...(record && !record.set && { removal: { until: iso(record.retellAt) } }),
    records: rows.flatMap((row) => (row ? [recordOf(row.state)] : [])),
  };
}
