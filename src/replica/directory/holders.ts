/** Who holds an account, and which of the holders a check can ask. */
import { hash } from '../../crypto/hash.js';
import type { AskedResponder, ConsentRecord, Entry } from '../../protocol/generated/messages.js';
import { entriesOf } from './entries.js';
import type { Moment, View } from './operation-context.js';
import { suspensions } from './tables.js';
import { alwaysAsked } from './unlisted.js';

export interface Holder extends AskedResponder {
  readonly entry: Entry;
}

/** A member that is always asked has no entry of its own, so it gets one that was never listed. */
const standIn = (site: string): Entry => ({ site, onion: null, listedAt: 0 });

/** Those of the entries whose owners still take part, with the keys that they answer under. A suspended member does. */
function holdersOf({ roster }: View, entries: readonly Entry[]): Holder[] {
  return entries.flatMap((entry) => {
    const { site, onion } = entry;
    if (onion) {
      const takesPart = roster.policy.allowAnonymous && !roster.member(onion.key);
      return takesPart ? [{ key: onion.key, site: '', onionHost: onion.host, entry }] : [];
    }
    const key = roster.site(site)?.key;
    return key ? [{ key, site, onionHost: '', entry }] : [];
  });
}

/** Those of the entries that a query may go to. */
export function respondersOf(view: View, entries: readonly Entry[]): Holder[] {
  const suspended = suspensions.get(view.state)?.sites ?? [];
  return holdersOf(view, entries).filter(({ site }) => !suspended.includes(site));
}

function candidates(moment: Moment, account: Buffer): { listed: Entry[]; always: Entry[] } {
  const always = alwaysAsked(moment);
  const listed = entriesOf(moment.state, account).filter(({ site }) => !always.includes(site));
  return { listed, always: always.map(standIn) };
}

/** All who hold the account or are always asked, whether or not a check can ask them. */
export function allHolders(moment: Moment, account: Buffer): Holder[] {
  const { listed, always } = candidates(moment, account);
  return holdersOf(moment, [...listed, ...always]);
}

export interface Choice {
  readonly entries: Entry[];
  /** Holders that are not among the entries: suspended, or without room. */
  readonly leftOut: number;
  readonly lackedRoom: boolean;
}

/**
 * Up to `limit` listed entries by rendezvous hash, so that asking again gives the same sample and nothing to compare.
 * After them come the members that are always asked, even the requester: its absence would name it.
 */
export function chooseEntries(moment: Moment, account: Buffer, limit: number, requester = ''): Choice {
  const { consortiumId, policy } = moment.roster;
  const isOther = ({ site }: Entry) => site === '' || site !== requester;
  const all = candidates(moment, account);
  const [listed, always] = [respondersOf(moment, all.listed.filter(isOther)), respondersOf(moment, all.always)];
  const sample = listed
    .map(({ entry }) => ({
      entry,
      rank: hash('rendezvous', consortiumId, account, entry.site, entry.onion?.key ?? ''),
    }))
    .sort((left, right) => left.rank.compare(right.rank))
    .slice(0, Math.max(0, Math.min(limit, policy.maxResponders - always.length)));
  const entries = [...sample, ...always.slice(0, policy.maxResponders)].map(({ entry }) => entry);
  const leftOut =
    holdersOf(moment, [...all.listed, ...all.always].filter(isOther)).length - entries.filter(isOther).length;
  return { entries, leftOut, lackedRoom: entries.length < listed.length + always.length };
}

/** Those of the entries that still count. A member that has since listed its accounts, and not this one, does not. */
export function stillHolding(moment: Moment, account: Buffer, entries: readonly Entry[]): Entry[] {
  const isStandIn = ({ onion, listedAt }: Entry) => !onion && listedAt === 0;
  const holding = entries.some(isStandIn) ? allHolders(moment, account).map(({ site }) => site) : [];
  return entries.filter((entry) => !isStandIn(entry) || holding.includes(entry.site));
}

/**
 * How many holders a verdict under this consent is about. It is `fresh` only if all of them answer, so one that is
 * suspended, had no room, or was missing from the consent's first list makes it `unknown`. An expelled one does not.
 */
export function holderCount(moment: Moment, consent: ConsentRecord): number {
  const { account, responders, site, granted } = consent;
  if (!granted) return 0;
  const chosen = holdersOf(moment, stillHolding(moment, account, responders));
  if (consent.leftOut !== undefined) return chosen.length + consent.leftOut;
  // An earlier release granted this consent, and did not count whom it left out.
  const isChosen = ({ key }: Holder) => chosen.some((each) => each.key.equals(key));
  const others = allHolders(moment, account).filter((holder) => holder.site === '' || holder.site !== site);
  return chosen.length + others.filter((holder) => !isChosen(holder)).length;
}
