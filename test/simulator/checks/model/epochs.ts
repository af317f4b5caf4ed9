/** How an epoch starts, and how it gets its mix key. */
import { listsAccounts } from './entries.js';
import { DONE, Expiring, type ModelRoster, refused, type State } from './state.js';

export function reconfigure(state: State, next: ModelRoster & { reinstated: string[] }, approvals: number) {
  const { roster, suspended } = state;
  if (roster.bytes.equals(next.bytes)) return DONE;
  if (next.epoch !== roster.epoch + 1) return refused('bad-successor');
  if (2 * approvals <= roster.replicas.length + state.faults) return refused('not-approved');
  if (next.replicas.some(({ shareKey }) => shareKey.every((byte) => byte === 0))) return refused('bad-share-key');
  state.roster = next;
  state.dealings = [];
  for (const site of suspended) {
    if (next.reinstated.includes(site) || !next.sites.some(({ name }) => name === site)) suspended.delete(site);
  }
  for (const site of state.stores.keys()) if (!next.sites.some(({ name }) => name === site)) state.stores.delete(site);
  const unlisted = roster.sites.filter((site) => site.unlisted).map(({ name }) => name);
  state.relisting = new Set([...state.relisting, ...unlisted].filter((site) => listsAccounts(state, site)));
  return DONE;
}

/** All replicas were restored from a backup of this state, and went on under `roster`. */
export function restore(state: State, roster: ModelRoster) {
  Object.assign(state, { roster, dealings: [], live: new Expiring() });
}

/** The workload forges a dealing or a complaint only by leaving it empty. */
export function deal(state: State, dealer: number, { epoch, dealing }) {
  if (epoch !== state.roster.epoch || state.dealings.some((each) => each.dealer === dealer)) return DONE;
  if (dealing.length === 0) return refused('bad-dealing');
  state.dealings.push({ dealer, dropped: false });
  return DONE;
}

export function complain(state: State, { epoch, dealer, complaint }) {
  const accused = state.dealings.find((each) => each.dealer === dealer && !each.dropped);
  if (epoch !== state.roster.epoch || !accused) return DONE;
  if (complaint.length === 0) return refused('bad-complaint');
  accused.dropped = true;
  return DONE;
}
