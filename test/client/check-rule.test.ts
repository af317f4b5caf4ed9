import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { REFUSALS } from '../../src/client/later/check-events.js';
import { MAX_FLAGS, MAX_TAGS } from '../../src/client/later/flags.js';
import { next } from '../../src/client/later/next.js';
import { decodeRow, encodeRow, ROW_BYTES } from '../../src/client/later/row-format.js';
import { viewOf } from '../../src/client/later/view.js';
import { packagePath } from '../../src/runtime/package-path.js';

const [HOUR, DAY] = [3_600_000, 86_400_000];
const TERMS = {
  heldMs: DAY,
  waitingMs: 2 * DAY,
  grantMs: HOUR,
  mayOffer: true,
  offerAgainMs: 30 * DAY,
  freshMs: 365 * DAY,
};
const ACCOUNTS = ['first', 'second'];
const EDITS = { heron: 'herons', herons: 'heron', otter: 'otters' };
const tagOf = (account, password) =>
  10 * ACCOUNTS.indexOf(account) + [...Object.keys(EDITS), 'otters'].indexOf(password);

/** What a user may see, in the manual's words, and with passwords in the clear. */
class Statement {
  /** Each password that was found reused, with those like it that were found fresh since. */
  flagged = new Map<string, Set<string>>();
  account = 'first';
  hasConfirmed = false;
  password;
  open;
  ended;

  get isFlagged() {
    const covers = ([one, cleared]) => [one, EDITS[one]].includes(this.password) && !cleared.has(this.password);
    return [...this.flagged].some(covers);
  }

  get view() {
    const state = this.open?.state ?? this.ended?.state ?? 'none';
    const verdict = this.isFlagged ? 'reused' : this.open ? undefined : this.ended?.verdict;
    return { state: state === 'cancelled' ? 'none' : state, verdict };
  }

  end(state, at, verdict = undefined) {
    [this.open, this.ended] = [undefined, { state, at, verdict }];
    if (verdict === 'reused' && !this.flagged.has(this.password)) this.flagged.set(this.password, new Set());
    if (verdict !== 'fresh') return;
    this.flagged.delete(this.password);
    for (const cleared of this.flagged.values()) cleared.add(this.password);
  }

  wait(now) {
    [this.open, this.ended] = [{ state: 'waiting', until: now + TERMS.waitingMs }, undefined];
  }

  /** Another password's check counts as none. */
  use(password) {
    if (password !== this.password || this.hasMoved) [this.open, this.ended] = [];
    [this.password, this.hasMoved] = [password, false];
  }

  time(now) {
    if (!this.open || now < this.open.until) return;
    if (this.open.state === 'offered') this.open = undefined;
    else this.end('expired', this.open.until);
  }

  checkLater(now, { password, address }) {
    this.use(password);
    this.wait(now);
    if (address === 'verifying' && !this.hasConfirmed) this.open = { state: 'held', until: now + TERMS.heldMs };
  }

  loggedIn(now, { password, address }) {
    this.use(password);
    if (address === 'verified') this.addressVerified(now);
    const { state, verdict, at = 0 } = this.ended ?? {};
    const pause = { fresh: TERMS.freshMs, unknown: DAY, denied: TERMS.offerAgainMs, cancelled: TERMS.offerAgainMs };
    const isDue = this.isFlagged || now >= at + (pause[verdict ?? state] ?? 0);
    if (!this.open && isDue) this.open = { state: 'offered', until: now + HOUR };
  }

  addressVerified(now) {
    if (this.open?.state === 'held') this.wait(now);
  }

  askNow(now) {
    if (this.open?.state === 'offered') this.wait(now);
  }

  cancelCheck(now) {
    if (this.open) this.end('cancelled', now);
  }

  addressChanged() {
    this.account = ACCOUNTS.find((account) => account !== this.account);
    [this.open, this.hasConfirmed, this.hasMoved] = [undefined, false, true];
    if (this.ended?.verdict !== 'reused') this.ended = undefined;
  }
}

const withPassword = (kind) =>
  fc.record({
    kind: fc.constant(kind),
    password: fc.constantFrom('heron', 'heron', 'herons', 'otter'),
    address: fc.constantFrom('verified', 'unverified', 'verifying'),
  });
const step = fc.oneof(
  { weight: 2, arbitrary: withPassword('checkLater') },
  { weight: 3, arbitrary: withPassword('loggedIn') },
  {
    weight: 4,
    arbitrary: fc.record({
      kind: fc.constantFrom(
        'askNow',
        'askNow',
        'askNow',
        'addressVerified',
        'cancelCheck',
        'addressChanged',
        'restart',
      ),
    }),
  },
  // An outage is time in which no reply comes.
  {
    weight: 2,
    arbitrary: fc.record({ kind: fc.constant('time'), ms: fc.constantFrom(60_000, HOUR, DAY, 31 * DAY, 400 * DAY) }),
  },
  {
    weight: 12,
    arbitrary: fc.record({
      kind: fc.constant('reply'),
      consent: fc.constantFrom('pending', 'granted', 'granted', 'granted', 'granted', 'denied', 'expired'),
      isStanding: fc.boolean(),
      verdict: fc.constantFrom('reused', 'reused', 'fresh', 'unknown'),
      cause: fc.oneof({ weight: 4, arbitrary: fc.constant(undefined) }, fc.constantFrom(...REFUSALS)),
    }),
  },
);

/** The directory's reply to the check in its present phase. The statement follows what the person would be told. */
function replyTo({ seed, phase, consents }, { consent, isStanding, verdict, cause }, statement, now) {
  const { handle } = phase;
  const spent = (underStanding) => (underStanding && consents < 3) || statement.end('expired', now);
  if (phase.name === 'requesting')
    return { kind: 'requested', seed, consents, handle: `${seed}/${consents}`, confirmBy: 0 };
  if (!handle) return undefined;
  if (cause) {
    if (cause === 'consent-denied') statement.end('denied', now);
    if (cause === 'consent-expired' || cause === 'budget-spent') spent(phase.isStanding);
    return { kind: 'refused', seed, handle, cause };
  }
  if (phase.name === 'querying' || phase.name === 'postponed') {
    if (consent === 'pending') return { kind: 'postponed', seed, handle, retryAt: now };
    statement.end('done', now, verdict);
    return { kind: 'answered', seed, result: { verdict, asked: 1, answered: 1 } };
  }
  if (consent === 'denied') statement.end('denied', now);
  if (consent === 'expired') spent(isStanding);
  if (consent === 'granted' && !isStanding) statement.hasConfirmed = true;
  const shown = { code: '123456', mailed: 2, confirmations: 0, needed: 2, expiresAt: now, from: [] };
  return { kind: 'read', seed, handle, state: consent, isStanding, shown };
}

function eventOf(given, seed, statement, now) {
  const { kind, password, address } = given;
  statement[kind](now, given);
  const { account } = statement;
  if (!password) return { kind, account };
  const print = { account, tags: [tagOf(account, password)] };
  const seen = { print, tagUnder: (other) => tagOf(other.account, password), isEnrolled: false };
  const makings = { seed, address: account, digest: Buffer.from(password) };
  return { kind, address, makings, seen, user: Buffer.from('dana'), startedAt: now };
}

/** Plays the steps through the rule and the statement, and notes each move that a check makes. */
function play(steps, moves) {
  const statement = new Statement();
  let [state, now] = [undefined, Date.UTC(2030, 0)];
  const apply = (event) => {
    const [before] = state?.checks ?? [];
    const step = next(state, event, { ...TERMS, now });
    state = step.state;
    const [after] = state?.checks ?? [];
    const endedAs =
      before?.phase.name === 'offered' || state?.outcome?.state === 'cancelled' ? 'none' : state?.outcome?.state;
    const from = after && after.seed !== before?.seed ? 'none' : before?.phase.name;
    const isDropped = !after && (event.makings || event.kind === 'addressChanged');
    const to = after?.phase.name ?? endedAs;
    if (from && from !== to && !isDropped) moves.add(`${from} --> ${to}: ${event.kind}`);
    return step.work;
  };
  for (const [place, given] of steps.entries()) {
    const [earlier, [check]] = [{ ...viewOf(state, now), password: statement.password }, state?.checks ?? []];
    now += given.ms ?? 1;
    statement.time(now);
    apply({ kind: 'time' });
    const open = state?.checks[0];
    if (given.kind === 'restart') state = state && decodeRow(encodeRow({ state, turns: {} }, now)).state;
    const event =
      given.kind === 'reply'
        ? open && replyTo(open, given, statement, now)
        : given.kind !== 'restart' && eventOf(given, `seed ${place}`, statement, now);
    const work = event ? apply(event).map(({ kind }) => kind) : [];
    if (given.password) {
      const tags = [given.password, EDITS[given.password]].map((one) => tagOf(statement.account, one));
      apply({ kind: 'edits', print: { account: statement.account, tags } });
    }

    const view = viewOf(state, now);
    expect({ state: view.state, verdict: view.verdict }).toEqual(statement.view);
    if (view.flaggedAt && earlier.flaggedAt && earlier.password === statement.password) {
      expect(view.flaggedAt).toBe(earlier.flaggedAt);
    }
    // No login mails anybody, except by releasing a sign-up's check.
    if (given.kind === 'loggedIn' && check?.phase.name !== 'held') expect(work).not.toContain('advance');
    if (given.kind !== 'askNow') expect(work).not.toContain('resend');
    const isGivenUp =
      open?.phase.name === 'confirming' && given.kind !== 'reply' && state.checks[0]?.seed !== open.seed;
    expect(work.includes('withdraw')).toBe(isGivenUp);
  }
}

test("in seeded lives of a user, the rule shows what the manual says, and a check makes just the diagram's moves", () => {
  const moves = new Set();
  fc.assert(
    fc.property(fc.array(step, { minLength: 1, maxLength: 80, size: 'max' }), (steps) => play(steps, moves)),
    { seed: 25, numRuns: 1500 },
  );
  const diagram = readFileSync(packagePath('docs/checks.md'), 'utf8').matchAll(/^ {2}(\w+ --> \w+): (.*)$/gm);
  const drawn = [...diagram].flatMap(([, move, labels]) => labels.split(', ').map((label) => `${move}: ${label}`));
  expect([...moves].sort()).toEqual(drawn.sort());
});

test('a login that began before a change of password, and ends after it, changes nothing', () => {
  const statement = new Statement();
  const call = (kind, password, at) => eventOf({ kind, password, address: 'verified' }, kind, statement, at);
  const { state } = next(undefined, call('checkLater', 'otter', 2000), { ...TERMS, now: 2000 });
  expect(next(state, call('loggedIn', 'heron', 1000), { ...TERMS, now: 3000 })).toEqual({
    state,
    work: [],
    happenings: [],
  });
});

test('the fullest row has the size of the emptiest', () => {
  const time = Date.UTC(9999, 0);
  const print = { account: Buffer.alloc(32).toString('base64'), tags: Array(MAX_TAGS).fill(65_535) };
  const result = { at: time, asked: 1000, answered: 1000 };
  const fullest = {
    user: Buffer.alloc(128),
    account: print.account,
    hasConfirmed: true,
    changedAt: time,
    password: { ...print, proof: 'site' },
    outcome: { state: 'cancelled', verdict: 'unknown', ...result },
    flags: Array(MAX_FLAGS).fill({ ...print, ...result, since: time, matched: 7 }),
    checks: [],
  };
  const emptiest = { account: '', changedAt: 0, flags: [], checks: [] };
  for (const state of [fullest, emptiest]) expect(encodeRow({ state, turns: {} }, 0).row).toHaveLength(ROW_BYTES);
});
