/** Members that every check asks, because the directory does not know which accounts they hold. */
import type { ClaimStore, Done } from '../../protocol/generated/messages.js';
import type { Roster } from '../../protocol/roster.js';
import type { State } from '../consensus/application.js';
import { isListed } from './entries.js';
import { DONE, type Moment, type OperationContext, type Reply } from './operation-context.js';
import { relisting, stores } from './tables.js';

/** How long a member that is made listed has to list its accounts. After that it is asked only about those it has listed. */
export const RELISTING_MS = 7 * 86_400_000;

/** Each member that is still listing its accounts, with its deadline. */
export type Deadlines = ReadonlyMap<string, number>;

function deadlinesAt({ state, time }: Moment): Map<string, number> {
  const { sites = [], deadlines = [] } = relisting.get(state) ?? {};
  // An earlier release's record has no deadlines, until the upgrade gives it these.
  const all = sites.map((site, at): [string, number] => [site, deadlines[at] ?? time + RELISTING_MS]);
  return new Map(all.filter(([, deadline]) => time < deadline));
}

export function unlistedIn({ sites }: Roster): string[] {
  return sites.filter(({ unlisted }) => unlisted).map(({ name }) => name);
}

/** The unlisted members, and those that were and have not yet listed all their accounts. */
export function alwaysAsked(moment: Moment): string[] {
  // A restore joins an old state to the newest roster, so a site can be both. Two answers of one site would mark it.
  return [...new Set([...unlistedIn(moment.roster), ...deadlinesAt(moment).keys()])];
}

/** A site that starts to list its accounts has none listed yet. Until it has, every check goes on asking it. */
export function relistingUnder(next: Roster, moment: Moment): Deadlines {
  const starting = unlistedIn(moment.roster).map((site): [string, number] => [site, moment.time + RELISTING_MS]);
  return new Map([...deadlinesAt(moment), ...starting].filter(([site]) => isListed(next, site)));
}

export function saveRelisting(state: State, deadlines: Deadlines): void {
  if (deadlines.size === 0) relisting.delete(state, '');
  else relisting.put(state, '', { sites: [...deadlines.keys()], deadlines: [...deadlines.values()] });
}

/** The caller's entries now agree with its store, so checks can rely on them. */
export function noteRelisted(_: Done, context: OperationContext): Reply {
  const { state, caller } = context;
  const deadlines = deadlinesAt(context);
  if (caller.role === 'site' && deadlines.delete(caller.name)) saveRelisting(state, deadlines);
  return DONE;
}

/**
 * With no entries to compare, a site could not tell a lost store from a new one, and would say "no" for everybody. So
 * its first store that holds an account is registered, and only a later declaration by its operator replaces that.
 */
export function claimStore(claim: ClaimStore, context: OperationContext): Reply {
  const { state, caller } = context;
  const site = caller.role === 'site' ? caller.name : '';
  const known = stores.get(state, site);
  const replaces = known ? claim.declaredAt > known.declaredAt : claim.inUse;
  if (replaces) stores.put(state, site, claim);
  const own = replaces || !known || known.id.equals(claim.id);
  return { store: { own, alwaysAsked: alwaysAsked(context).includes(site) } };
}
