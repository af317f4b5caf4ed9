import type { AddEntry, Entry, RemoveEntry, Sweep } from '../../protocol/generated/messages.js';
import { onionEntryStatement } from '../../protocol/mix-statements.js';
import type { Roster } from '../../protocol/roster.js';
import type { State, StateReader } from '../consensus/application.js';
import { consentState, saveConsent } from './consent-records.js';
import { type Caller, DONE, type OperationContext, type Reply, refuse } from './operation-context.js';
import { consents, entryCounts, entryLists } from './tables.js';

export const MAX_ONION_ENTRIES = 256;

export function entriesOf(state: StateReader, account: Buffer): Entry[] {
  return entryLists.get(state, account)?.entries ?? [];
}

function owns(caller: Caller, entry: Entry): boolean {
  if (caller.role === 'anonymous') return entry.onion?.key.equals(caller.key) ?? false;
  return entry.site === caller.name;
}

export function addEntry({ account, onion, consent, signature }: AddEntry, context: OperationContext): Reply {
  const { state, caller, issuedAt, time, roster, verify } = context;
  const entries = entriesOf(state, account);
  if (caller.role !== 'anonymous') {
    if (!isListed(roster, caller.name)) return DONE;
    const known = entries.find((entry) => owns(caller, entry));
    if (!known) {
      const count = entryCounts.get(state, caller.name)?.entries ?? 0;
      const { maxEntriesPerSite } = roster.policy;
      if (count >= maxEntriesPerSite) {
        return refuse('too-many-entries', maxEntriesPerSite);
      }
      entryCounts.put(state, caller.name, { entries: count + 1 });
    }
    const own = { site: caller.name, listedAt: Math.max(issuedAt, known?.listedAt ?? 0) };
    entryLists.put(state, account, { entries: [...entries.filter((entry) => entry !== known), own] });
    return DONE;
  }
  if (entries.some((entry) => owns(caller, entry))) return DONE;
  const record = consents.get(state, consent);
  const allowed =
    onion &&
    record?.account.equals(account) &&
    consentState(record, time) === 'granted' &&
    verify(record.anonymousKey, onionEntryStatement(roster.consortiumId, account, onion, consent), signature);
  if (!allowed || !record) {
    return refuse('entry-needs-consent');
  }
  if (record.entryAdded) return refuse('entry-added-before');
  if (entries.filter((entry) => entry.onion).length >= MAX_ONION_ENTRIES) {
    return refuse('too-many-onion-entries', MAX_ONION_ENTRIES);
  }
  saveConsent(context, consent, { ...record, entryAdded: true });
  entryLists.put(state, account, { entries: [...entries, { onion, listedAt: issuedAt }] });
  return DONE;
}

export function removeEntry({ account }: RemoveEntry, { state, caller, issuedAt }: OperationContext): Reply {
  // A removal that timed out and is ordered late must not undo the listing that followed it.
  dropEntries(state, account, (entry) => owns(caller, entry) && entry.listedAt <= issuedAt);
  return DONE;
}

export function dropEntries(state: State, account: Buffer, unwanted: (entry: Entry) => boolean): void {
  const entries = entriesOf(state, account);
  const kept = entries.filter((entry) => !unwanted(entry));
  if (kept.length === entries.length) return;
  for (const { site } of entries.filter((entry) => entry.site !== '' && unwanted(entry))) {
    const left = (entryCounts.get(state, site)?.entries ?? 1) - 1;
    if (left > 0) entryCounts.put(state, site, { entries: left });
    else entryCounts.delete(state, site);
  }
  if (kept.length > 0) entryLists.put(state, account, { entries: kept });
  else entryLists.delete(state, account);
}

/** Whether entries under this name are wanted. Those of a site that was expelled or is unlisted are not. */
export function isListed(roster: Roster, name: string): boolean {
  const site = roster.site(name);
  return site !== undefined && !site.unlisted;
}

/** Any replica may name the accounts, since only entries that nobody wants are dropped. */
export function sweep({ accounts }: Sweep, { state, roster }: OperationContext): Reply {
  for (const account of accounts) dropEntries(state, account, ({ site }) => site !== '' && !isListed(roster, site));
  return DONE;
}
