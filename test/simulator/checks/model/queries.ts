/** How a query or an audit is admitted and sealed, and what an accusation does. */
import { chooseResponders, stateOf } from './consents.js';
import { entriesOf, holdersOf, mayAnswer, mustAnswer, stillHolding } from './entries.js';
import { askPerson, leftOf, standingUnder } from './standing.js';
import { type Consent, DONE, isAnonymous, type Patience, type Query, refused, type State, text } from './state.js';

const ADMISSION_MS = 90_000;
/** A query that comes again within this time gets its first admission. */
const SAME_ADMISSION_MS = 20_000;
const RENEWALS = 2;
const FIRST_RETRY_MS = 15_000;
const AUDIT_MS = 600_000;
const ANSWER_BYTES = 96;

function isCurrent({ roster, mixKey, time }: State, query: Query) {
  return query.epoch === roster.epoch && query.mixKey === mixKey && time < query.expiresAt;
}

function admitted(query: Query | undefined, asked: number) {
  return query ? { asked, epoch: query.epoch, account: query.account, expiresAt: query.expiresAt } : { asked };
}

function open(state: State, { header, purpose, ...fields }): { query?: Query; refused?: string } {
  const { live, roster, mixKey, time } = state;
  if (header.setSize > state.policy.maxSetSize) return refused('set-too-large');
  if (fields.responders.length === 0) return {};
  if (!mixKey) return refused('no-mix-key');
  const identity = [roster.epoch, mixKey, time, fields.account, digestOf(header), purpose].join();
  if ([...live.queries.values()].some((other) => other.identity === identity)) return refused('admitted-before');
  const query = {
    ...fields,
    purpose,
    identity,
    epoch: roster.epoch,
    mixKey,
    expiresAt: time + ADMISSION_MS,
    accusations: [],
  };
  live.queries.set(fields.id, query as Query);
  return { query: query as Query };
}

const digestOf = ({ setSize, pointsDigest }) => `${setSize}/${text(pointsDigest)}`;

/** The schedule after one more try, while the patience lasts. */
function tried({ time }: State, patience?: Patience): Patience | undefined {
  if (!(time < patience?.until)) return undefined;
  const { until, tries } = patience;
  return { until, tries: tries + 1, retryAt: Math.min(until, time + FIRST_RETRY_MS * 2 ** tries) };
}

/** A later check's only query asks the holders of now, and its patience runs from its first try, within limits. */
function renewed(state: State, consent: Consent): Consent {
  const { time, policy } = state;
  const next = { ...consent };
  const { until, tries } = consent.patience;
  if (tries === 0 && time < until) {
    const moved = Math.min(Math.max(until, time + 1000 * policy.patienceSeconds), until + 1000 * policy.grantSeconds);
    next.patience = { ...consent.patience, until: moved };
    next.expiresAt += moved - until;
  }
  chooseResponders(state, next);
  return next;
}

export function admit(state: State, consent: Consent, header, id: string) {
  const verdict = stateOf(state, consent);
  if (verdict !== 'granted') return refused(`consent-${verdict}`);
  const spent = consent.spent.get(digestOf(header));
  const standing = consent.grant === 'standing' && standingUnder(state, consent);
  if (consent.grant === 'standing' && !standing) return refused('standing-ended');
  if (!spent && standing && leftOf(state, standing, consent.owner, 'queries') === 0) return refused('standing-spent');
  if (!spent && consent.spent.size >= consent.budget) return refused('budget-spent');
  const earlier = spent?.query;
  const isRecent = earlier && state.time < earlier.expiresAt - ADMISSION_MS + SAME_ADMISSION_MS;
  if (earlier && isCurrent(state, earlier) && !earlier.postponed && (earlier.sealed || isRecent)) {
    return admitted(earlier, earlier.asked);
  }
  if (spent && state.time < consent.patience?.retryAt) {
    return { asked: mustAnswer(state, consent), retryAt: consent.patience.retryAt };
  }
  const renewals = !spent || earlier?.wholeOnly ? 0 : spent.renewals + 1;
  if (earlier && (renewals > RENEWALS || (earlier.sealed && !consent.patience))) return refused('query-over');
  const isAlone = consent.spent.size === (earlier ? 1 : 0) && !consent.answering;
  const next = consent.patience && isAlone ? renewed(state, consent) : consent;
  const [patience, asked] = [tried(state, next.patience), mustAnswer(state, next)];
  const opened = open(state, {
    ...{ id, header, consent, asked, purpose: consent.id, account: consent.account, wholeOnly: patience !== undefined },
    responders: mayAnswer(state, stillHolding(state, next, next.answering ?? next.responders)),
    forgetAt: next.expiresAt + ADMISSION_MS,
  });
  if (opened.refused) return opened;
  Object.assign(consent, next);
  state.live.queries.delete(earlier?.id);
  consent.spent.set(digestOf(header), { query: opened.query, renewals });
  consent.patience = patience ?? consent.patience;
  if (standing && !spent) standing.uses[consent.use.turn].queries++;
  return admitted(opened.query, asked);
}

export function admitAudit(state: State, replica: string, { account, seed, query: header, repeats }, id: string) {
  const { time, policy } = state;
  const purpose = replica + text(seed);
  const earlier = repeats && state.live.queries.get(text(repeats));
  if (repeats) {
    const isSame = earlier?.purpose === purpose && earlier.account === text(account);
    const isDue = isSame && earlier.sealed?.size < earlier.responders.length && time >= earlier.patience?.retryAt;
    if (!isDue) return refused('audit-not-due');
  } else if (!state.takeToken(`audits by ${replica}`, policy.auditsPerHour, 3_600_000)) return refused('audits-often');
  const patience = tried(
    state,
    earlier?.patience ?? { until: time + 1000 * policy.patienceSeconds, tries: 0, retryAt: 0 },
  );
  if (earlier) earlier.patience = undefined;
  const opened = open(state, {
    ...{ id, header, purpose, patience, account: text(account) },
    responders: mayAnswer(state, holdersOf(state, text(account))),
    forgetAt: (patience?.retryAt ?? time) + AUDIT_MS,
  });
  return opened.refused ? opened : admitted(opened.query, opened.query?.responders.length ?? 0);
}

/** A consent's first list fixes who answers. A later one is cut down to them, and is void if it lacks one. */
function fixResponders({ responders, answering }: Consent, answers: Map<string, string>) {
  if (!answering) return { answering: responders.filter((name) => answers.has(name)), kept: answers };
  const isWhole = answering.every((name) => answers.has(name));
  return { answering, kept: new Map([...answers].filter(([name]) => isWhole && answering.includes(name))) };
}

/** Whether the list has all who answered under this standing consent before, and still hold the account. If so, it is noted. */
function keepsEarlierResponders(state: State, consent: Consent, kept: Map<string, string>) {
  const standing = standingUnder(state, consent);
  const possible = holdersOf(state, consent.account);
  const earlier = standing.answered.filter((name) => possible.includes(name));
  if (earlier.some((name) => name !== consent.owner && !kept.has(name))) return false;
  standing.answered = [...new Set([...earlier, ...kept.keys()])];
  return true;
}

/** The workload forges an endorsement only by leaving its signature empty. */
export function seal(state: State, query: Query | undefined, { answered, list, endorsements }) {
  if (!query) return refused('admission-lapsed');
  if (query.sealed || query.postponed) return DONE;
  if (!isCurrent(state, query)) return refused('admission-lapsed');
  const { consent, responders } = query;
  if (consent && ![...consent.spent.values()].some((spent) => spent.query === query)) {
    return refused('consent-pending');
  }
  const isServed = consent?.grant === 'standing';
  if (isServed && !standingUnder(state, consent)) return refused('standing-ended');
  if (endorsements.length <= state.faults || endorsements.some(({ signature }) => signature.length === 0)) {
    return refused('not-endorsed');
  }
  const answers = new Map<string, string>(
    answered.map((position, row) => [
      responders[position],
      text(list.subarray(row * ANSWER_BYTES, (row + 1) * ANSWER_BYTES)),
    ]),
  );
  const missing = responders.filter((name) => !answers.has(name));
  if (missing.length > 0 && endorsements.length < state.roster.replicas.length - state.faults) {
    return refused('gaps-not-endorsed');
  }
  for (const name of missing) if (!isAnonymous(name)) state.omissions.set(name, (state.omissions.get(name) ?? 0) + 1);
  if (missing.length > 0 && query.wholeOnly) {
    query.postponed = true;
    return DONE;
  }
  if (!consent) {
    query.sealed = answers;
    return DONE;
  }
  const { answering, kept } = fixResponders(consent, answers);
  const tellsNothing = consent.answering && kept.size === 0;
  if (isServed && !tellsNothing && !keepsEarlierResponders(state, consent, kept)) {
    askPerson(state, consent);
    return refused('consent-pending');
  }
  consent.answering = answering;
  query.sealed = kept;
  return DONE;
}

export function accuse(state: State, query: Query | undefined, position: number, replica: string) {
  const accused = query?.responders[position];
  if (!accused || query.consent || query.epoch !== state.roster.epoch) return DONE;
  const earlier = query.accusations.filter((each) => each.position === position);
  if (earlier.length > state.faults || earlier.some((each) => each.replica === replica)) return DONE;
  query.accusations.push({ position, replica });
  if (earlier.length < state.faults) return DONE;
  if (isAnonymous(accused)) entriesOf(state, query.account).delete(accused);
  else state.suspended.add(accused);
  return DONE;
}
