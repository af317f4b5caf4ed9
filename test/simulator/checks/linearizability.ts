import { isDeepStrictEqual } from 'node:util';
import { queryIdOf } from '../../../src/protocol/admission.js';
import { decode } from '../../../src/protocol/codec.js';
import type { Result } from '../../../src/protocol/generated/messages.js';
import type { Call } from '../world/clients.js';
import type { World } from '../world/world.js';
import type { Run, Write } from './counting-directory.js';
import { restore } from './model/epochs.js';
import { apply } from './model/model.js';
import { liveStanding } from './model/standing.js';
import { State, text } from './model/state.js';
import { differenceFrom, type Ids } from './stored-state.js';
import { violated } from './violation.js';

/** A result in the model's terms. */
function meaningOf({ failure, consent, admitted, store }: Result) {
  if (failure) return { refused: failure.reason };
  if (store) return { own: store.own, alwaysAsked: store.alwaysAsked };
  if (consent) {
    const {
      state,
      confirmations,
      needed,
      queriesLeft,
      expiresAt,
      responders,
      mailed,
      standingReady,
      by,
      standingDays,
    } = consent;
    const view = { state, confirmations, needed, queriesLeft, expiresAt, responders, mailed, standingReady };
    return { ...view, ...(by && { by }), ...(standingDays !== undefined && { standingDays }) };
  }
  if (!admitted) return { done: true };
  if (admitted.retryAt > 0) return { asked: admitted.asked, retryAt: admitted.retryAt };
  if (admitted.admission.length === 0) return { asked: admitted.asked };
  const { epoch, account, expiresAt } = decode('Admission', admitted.admission);
  return { asked: admitted.asked, epoch, account: text(account), expiresAt };
}

/** The history, run on the model, beside the records that the directory wrote. */
class Replay {
  readonly model: State;
  readonly ids: Ids = { accounts: new Set(), consents: new Set(), queries: new Set() };
  private readonly records = new Map<string, Write>();

  constructor(private readonly world: World) {
    this.model = new State(world.founding.current as never, world.founding.id);
  }

  run(call: Call, { time, position, result: stored, writes, enacted }: Run) {
    const { model, world } = this;
    const [[kind, input]] = Object.entries(call.operation);
    const what = `request ${position}, ${kind} by ${call.client.name},`;
    const result = call.result ?? decode('Result', stored);
    if (input.account) this.ids.accounts.add(text(input.account));
    model.time = time;
    const suspended = [...model.suspended];
    const allowed = apply(model, call, this.idIn(result));
    const actual = meaningOf(result);
    if (kind === 'admit' && result.admitted?.asked < allowed[0].asked) {
      violated(
        'true-verdict',
        `${what} could be fresh with ${result.admitted.asked} answers of ${allowed[0].asked} holders`,
      );
    }
    if (result.admitted?.retryAt > 0) world.note('directory: query told to wait');
    const expected = allowed.find((each) => isDeepStrictEqual(actual, each));
    if (!expected) {
      violated('linearizability', `${what} gave ${JSON.stringify(actual)}; the model ${JSON.stringify(allowed[0])}`);
    }
    const changed = writes.filter((write) => this.record(write)).length > 0 || enacted > 0;
    if ('refused' in expected) world.note(`refused: ${expected.refused}`);
    else if (changed || (kind === 'readConsent' && result.consent.expiresAt > 0)) {
      world.note(`${kind} took effect`);
    }
    if (suspended.some((site) => !model.suspended.has(site) && model.roster.sites.some(({ name }) => name === site))) {
      world.note('directory: suspended site reinstated');
    }
    if (result.consent || result.admitted) return;
    const difference = differenceFrom(model, { get: (key) => this.records.get(text(key))?.value }, this.ids);
    if (difference) violated('linearizability', `${what} left ${difference}`);
  }

  restore(epoch: number) {
    const { model, world } = this;
    if ([...this.ids.accounts].some((account) => liveStanding(model, account))) {
      world.note('directory: standing consent ended by a restore');
    }
    restore(model, world.consortium.rosters[epoch] as never);
    for (const [key, { expires }] of this.records) if (expires) this.records.delete(key);
  }

  private idIn({ consent, admitted }: Result) {
    const isQuery = admitted?.admission.length > 0;
    if (!consent && !isQuery) return '';
    const id = text(isQuery ? queryIdOf(this.world.founding.id, admitted.admission) : consent.consent);
    this.ids[isQuery ? 'queries' : 'consents'].add(id);
    return id;
  }

  /** Whether the write changes anything. */
  private record(write: Write) {
    const before = this.records.get(text(write.key))?.value;
    this.records.set(text(write.key), write);
    return !isDeepStrictEqual(before, write.value);
  }
}

/**
 * A history is linearizable if one order of its calls respects real time and gives, on the model, each result that a
 * client accepted. The order of execution is offered as that order, so nothing is searched for. Returns the replay.
 */
export function checkLinearizable(world: World) {
  const { clients, history } = world;
  for (const call of clients.calls.values()) {
    if (call.result && !history.runOf(call)) violated('linearizability', 'a client has a result of what never ran');
  }
  const replay = new Replay(world);
  const restoreAt = (position: number) =>
    history.restores.has(position) && replay.restore(history.restores.get(position));
  let latestInvoked = 0;
  for (const run of history.runs) {
    const call = clients.calls.get(run.id);
    latestInvoked = Math.max(latestInvoked, call.invoked);
    if (call.returned < latestInvoked) {
      violated('linearizability', `request ${run.position} returned before one that is ordered ahead of it was made`);
    }
    restoreAt(run.position);
    replay.run(call, run);
  }
  restoreAt(history.runs.length);
  return replay;
}

/** From results alone: no consent admitted more distinct queries than it was announced with. */
export function checkBudgets(world: World) {
  const left = new Map<string, { budget: number; queries: Set<string> }>();
  const consentOf = new Map<string, { queries: Set<string> }>();
  for (const run of world.history.runs) {
    const { requestConsent, admit, seal } = world.clients.calls.get(run.id).operation;
    if (!requestConsent && !admit && !seal) continue;
    const { consent, admitted, failure } = decode('Result', run.result);
    // A refused seal can send a consent back to the person, who then allows the whole budget.
    if (seal && failure && run.writes.length > 0) consentOf.get(text(seal.queryId))?.queries.clear();
    if (consent) left.set(consent.consent.toString('hex'), { budget: consent.queriesLeft, queries: new Set() });
    if (failure?.code === 'budget-spent') world.note('directory: query refused, budget spent');
    if (!admitted) continue;
    world.note(`directory: query admitted ${admitted.admission.length > 0 ? 'under a mix key' : 'with nobody to ask'}`);
    const allowed = left.get(admit.consent.toString('hex'));
    consentOf.set(text(queryIdOf(world.founding.id, admitted.admission)), allowed);
    const { budget, queries } = allowed;
    queries.add(admit.query.pointsDigest.toString('hex'));
    if (queries.size > budget) violated('budget', `a consent for ${budget} queries admitted ${queries.size}`);
  }
}
