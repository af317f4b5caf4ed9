import type { InspectedRecord, Inspection, UserOptions } from '../api.js';
import { EVENT_MS } from '../events/event-log.js';
import { MAX_PAGE } from '../events/page-options.js';
import { checkUserOptions } from '../requester/consent-options.js';
import { refusal } from '../store/header.js';
import type { Store } from '../store/store.js';
import { personOf } from './person.js';
import { stallOf } from './stalls.js';
import { UserRows } from './user-rows.js';
import { EMPTY_STATE, type OpenCheck, type UserState } from './user-state.js';
import { iso, viewOf } from './view.js';

function waitingFor(check: OpenCheck): InspectedRecord['openChecks'][number]['waitingFor'] {
  if (check.phase.name === 'held') return 'addressVerified';
  if (check.phase.name === 'offered') return 'askNow';
  return stallOf(check)?.waitsFor ?? 'person';
}

async function recordsOf(store: Store, id: Buffer): Promise<InspectedRecord[]> {
  const [row, events] = await Promise.all([new UserRows(store).read(id), store.events.of(id, MAX_PAGE)]);
  // A login with a honey password leaves an event for a user who may have no row.
  if (!row && events.length === 0) return [];
  const state = row?.state ?? EMPTY_STATE;
  const lasting = events.map((event) => ({ ...event, until: iso(Date.parse(event.timestamp) + EVENT_MS) }));
  return [{ ...shownOf(state), events: lasting }];
}

function shownOf(state: UserState): Omit<InspectedRecord, 'events'> {
  const { code: _, mailto: __, standingMailto: ___, ...lastCheck } = viewOf(state, Date.now());
  return {
    ...(state.user && { user: state.user.toString() }),
    ...(state.changedAt > 0 && { changedAt: iso(state.changedAt) }),
    lastCheck,
    flaggedAt: state.flags.map(({ since }) => iso(since)),
    openChecks: state.checks.map((check) => ({
      waitingFor: waitingFor(check),
      address: check.address,
      ...(check.locale && { locale: check.locale }),
      since: iso(check.since),
      until: iso(check.endsAt),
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
  const own = user ? id : (record?.owner ?? spelled);
  const records = await Promise.all(
    (own.equals(spelled) ? [own] : [own, spelled]).map((each) => recordsOf(store, each)),
  );
  return {
    ...(record?.set && { passwordSet: { size: record.set.digests.length, isListed: record.told } }),
    ...(record && !record.set && { removal: { until: iso(record.retellAt) } }),
    records: records.flat(),
  };
}
