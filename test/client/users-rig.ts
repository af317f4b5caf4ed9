import { expect, onTestFinished } from 'vitest';
import { LaterChecks } from '../../src/client/later/later-checks.js';
import { hex } from '../../src/crypto/bytes.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { sharedController } from '../../src/runtime/waiting.js';
import { openSets, SKELETON_ROSTER } from './sets-rig.js';

export const SOON = { timeout: 60_000, interval: 10 };
const TIMES = { laterConfirmSeconds: 86_400, confirmSeconds: 600, grantSeconds: 600, patienceSeconds: 0 };
const ROSTER = { ...SKELETON_ROSTER, policy: { ...SKELETON_ROSTER.policy, ...TIMES } };

/** Stands in for the directory's consents. The person confirms at once unless `state` says otherwise. */
export class ScriptedConsents {
  state = 'granted';
  verdict = 'fresh';
  mailed = 2;
  isDown = false;
  /** Each call, as its name and handle. */
  calls = [];

  named = (wanted) => this.calls.filter(([name]) => name === wanted).map(([, handle]) => handle);
  requestLater = async ({ secret }) => ({ handle: this.#note('request', hex(secret)), confirmBy: Date.now() });
  offerAgain = async (handle) => void this.#note('offer', handle);
  resend = async (handle) => void this.#note('resend', handle);
  withdraw = async (handle) => void this.#note('withdraw', handle);
  checkDigest = async (handle) => this.#note('query', handle) && { verdict: this.verdict, asked: 1, answered: 1 };
  progress = async (handle) => {
    const shown = {
      code: handle.slice(0, 6),
      mailed: this.mailed,
      confirmations: 0,
      needed: 2,
      expiresAt: 0,
      from: [],
    };
    return { consent: Buffer.from(this.#note('read', handle)), state: this.state, shown };
  };

  #note(name, handle) {
    if (this.isDown) throw new UnalikeError('unavailable', 'The directory is down.');
    this.calls.push([name, handle]);
    return handle;
  }
}

/** A site's real calls, runner and store, over scripted consents. */
export async function openUsers(
  store,
  { consents = new ScriptedConsents(), checks = {}, roster = ROSTER, ...options } = {},
) {
  const sets = await openSets(store, { roster: () => roster, passwords: { clusterSize: 4 }, ...options });
  const [closing, failures] = [sharedController(), []];
  const later = new LaterChecks({
    sets,
    requester: consents,
    checks: { offer: true, offerAgainDays: 30, freshDays: 365, ...checks },
    timeoutMs: 1000,
    isShared: store.kind === 'postgres',
    closing: closing.signal,
    roster: () => roster,
    onFailure: (error) => failures.push(error),
  });
  const close = () => {
    closing.abort(new UnalikeError('closed', 'The site is closed.'));
    return sets.close(later.desk.ended());
  };
  onTestFinished(close);
  const call =
    (name, count) =>
    (...operands) =>
      later[name](...Array.from({ length: count }, (_, at) => operands[at]), closing.signal);
  const site = Object.fromEntries([
    ...['checkLater', 'loggedIn', 'enroll', 'addressChanged'].map((name) => [name, call(name, 3)]),
    ...['askNow', 'cancelCheck', 'addressVerified', 'lastCheck', 'remove'].map((name) => [name, call(name, 2)]),
  ]);
  const hashed = () => expect.poll(() => sets.maker.waitingToFill, SOON).toBe(0);
  /** Takes a new password through a whole check. */
  async function judge(email, password, given, verdict) {
    Object.assign(consents, { state: 'granted', verdict });
    await site.checkLater(email, password, given);
    await expect.poll(() => site.lastCheck(email, given), SOON).toMatchObject({ state: 'done', verdict });
    await hashed();
    consents.state = 'pending';
  }
  return { site, sets, later, consents, failures, close, hashed, judge };
}
