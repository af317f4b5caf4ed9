/** Who holds an account, and whom a check asks. */
import { hash } from '../../../../src/crypto/hash.js';
import { type Consent, DONE, isAnonymous, refused, type State, text } from './state.js';

export function entriesOf({ entries }: State, account: string) {
  if (!entries.has(account)) entries.set(account, new Map());
  return entries.get(account);
}

export function listsAccounts({ roster }: State, site: string) {
  return roster.sites.some(({ name, unlisted }) => name === site && !unlisted);
}

export function countEntries({ entries }: State, site: string) {
  return [...entries.values()].filter((owners) => owners.has(site)).length;
}

export function addEntry(state: State, account: string, site: string, issuedAt: number) {
  const owners = entriesOf(state, account);
  if (!listsAccounts(state, site)) return DONE;
  if (!owners.has(site) && countEntries(state, site) >= state.policy.maxEntriesPerSite) {
    return refused('too-many-entries');
  }
  owners.set(site, Math.max(issuedAt, owners.get(site) ?? 0));
  return DONE;
}

/** `allowing` is the granted consent whose owner signed for this entry, if there is one. */
export function addOnionEntry(state: State, account: string, key: string, issuedAt: number, allowing?: Consent) {
  const owners = entriesOf(state, account);
  if (owners.has(key)) return DONE;
  if (allowing?.account !== account) return refused('entry-needs-consent');
  if (allowing.addedEntry) return refused('entry-added-before');
  allowing.addedEntry = true;
  owners.set(key, issuedAt);
  return DONE;
}

export function removeEntry(state: State, account: string, owner: string, issuedAt: number) {
  const owners = entriesOf(state, account);
  if (owners.get(owner) <= issuedAt) owners.delete(owner);
  return DONE;
}

export function sweep(state: State, accounts: string[]) {
  for (const owners of accounts.map((account) => entriesOf(state, account))) {
    for (const owner of owners.keys()) if (!isAnonymous(owner) && !listsAccounts(state, owner)) owners.delete(owner);
  }
  return DONE;
}

/** Those of the owners that still take part, suspended or not. */
export function takingPart({ roster, policy }: State, owners: string[]) {
  return owners.filter((owner) =>
    isAnonymous(owner) ? policy.allowAnonymous : roster.sites.some(({ name }) => name === owner),
  );
}

export function mayAnswer(state: State, owners: string[]) {
  return takingPart(state, owners).filter((owner) => !state.suspended.has(owner));
}

/** No run lasts the week that a member has to list its accounts. */
export function alwaysAsked({ roster, relisting }: State) {
  return new Set([...roster.sites.filter((site) => site.unlisted).map(({ name }) => name), ...relisting]);
}

/** Those of a consent's responders that may still hold its account. */
export function stillHolding(state: State, consent: Consent, owners: string[]) {
  const holders = holdersOf(state, consent.account);
  return takingPart(state, owners).filter((owner) => !consent.alwaysAsked.includes(owner) || holders.includes(owner));
}

/** How many must answer for a verdict to be `fresh`. */
export function mustAnswer(state: State, consent: Consent) {
  return consent.grant ? stillHolding(state, consent, consent.responders).length + consent.leftOut : 0;
}

export function claimStore(state: State, site: string, { id, declaredAt = 0, inUse }) {
  const known = state.stores.get(site);
  if (known ? declaredAt > known.declaredAt : inUse) state.stores.set(site, { id: text(id), declaredAt });
  return { own: (state.stores.get(site)?.id ?? text(id)) === text(id), alwaysAsked: alwaysAsked(state).has(site) };
}

/** In the order of a query's positions. No run has more of them than a check has room for. */
export function holdersOf(state: State, account: string, requester?: string) {
  const always = alwaysAsked(state);
  const rank = (owner: string) => {
    const [site, key] = isAnonymous(owner) ? ['', Buffer.from(owner, 'hex')] : [owner, ''];
    return hash('rendezvous', state.consortiumId, Buffer.from(account, 'hex'), site, key);
  };
  const listed = [...entriesOf(state, account).keys()]
    .filter((owner) => !always.has(owner) && (owner !== requester || isAnonymous(owner)))
    .sort((left, right) => rank(left).compare(rank(right)));
  return takingPart(state, [...listed, ...always]);
}
