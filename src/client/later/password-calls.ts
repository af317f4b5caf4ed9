import { randomBytes } from 'node:crypto';
import { hex } from '../../crypto/bytes.js';
import type { AccountKey } from '../../protocol/account.js';
import { unlessAborted, withDeadline } from '../../runtime/waiting.js';
import type { LaterCheck, LaterOptions } from '../api.js';
import type { Lane } from '../passwords/hash-queue.js';
import { type Hashed, isRealIn, isSetOf, isUpToDate } from '../passwords/password-set.js';
import type { Draft } from '../passwords/set-maker.js';
import type { PasswordSet } from '../store/record.js';
import type { CheckDesk } from './check-desk.js';
import type { Call, Event } from './check-events.js';
import { isSamePrint, type Seen } from './flags.js';
import { next } from './next.js';
import { nameOf, type Person, printOf, seenOf } from './person.js';
import { isPresentPassword } from './user-calls.js';
import { ownCheck, type UserState } from './user-state.js';
import { viewOf, viewOfCheck } from './view.js';

/** After it is stored, `checkLater` stays this long for the rest of the set. */
const FILL_GRACE_MS = 600;

const newSeed = () => hex(randomBytes(16));

/** The calls that bring a password: they hash it, tell the rule, and see to the account's set. */
export class PasswordCalls {
  constructor(private readonly desk: CheckDesk) {}

  async checkLater(person: Person, password: string, options: LaterOptions, signal: AbortSignal): Promise<LaterCheck> {
    const { desk } = this;
    const { sets, steps } = desk;
    const { id, account, address } = person;
    const [seed, startedAt] = [newSeed(), Date.now()];
    const { state, work, draft, set } = await desk.inTurn(id, async () => {
      await desk.rooms.require('sign-ups');
      // A sign-up goes ahead of logins, which can come by the thousand.
      const real = await sets.maker.hash(account, password, 'check', signal);
      const enrolled = (await sets.store.read(account)).record?.set;
      const draft = sets.maker.draft(account, real, enrolled);
      const set = await draft.firstRank('check', signal);
      const before = await this.ownState(person, options);
      const call = await this.callOf(person, before, real, enrolled, 'check', startedAt);
      const makings = { seed, address, locale: options.locale, digest: real.digest, set };
      const event: Event = { kind: 'checkLater', address: options.address ?? 'unverified', makings, ...call };
      return { ...(await steps.store(id, event)), draft, set };
    });
    if (!state?.checks.some((check) => check.seed === seed)) return { state: 'none' };
    await desk.perform(id, work);
    const filled = sets.maker.fill(set, draft, async (whole) => {
      await this.noteEdits(person, draft);
      // In this order, one of the two finds the first rank wherever it is by now.
      await steps.apply(id, { kind: 'hashed', seed, set: whole });
      await sets.holdings.complete(account, set, whole);
    });
    await Promise.allSettled([
      desk.asked(id, signal),
      withDeadline(FILL_GRACE_MS, [signal], (grace) => unlessAborted(filled, grace)),
    ]);
    const after = (await steps.rows.read(id))?.state;
    const rival = after?.checks.find((check) => check.seed === seed && check.rival);
    return rival ? viewOfCheck(rival) : viewOf(after, Date.now());
  }

  /** Goes on to its end, however long the hashing takes. */
  async loggedIn(person: Person, password: string, options: LaterOptions): Promise<LaterCheck> {
    const { desk } = this;
    const { sets, steps } = desk;
    const { id, account, address } = person;
    const [seed, startedAt] = [newSeed(), Date.now()];
    const { state, work, real, seen, record } = await desk.inTurn(id, async () => {
      const reading = sets.store.read(account);
      const laneOf = async () => ((await reading).record?.set ? 'login' : 'new-set');
      // While no hash waits, the lane does not matter, and the store is read during the hash.
      const hashed = async () => sets.maker.hash(account, password, sets.maker.isHashing ? await laneOf() : 'login');
      const [{ record }, before, real] = await Promise.all([reading, this.ownState(person, options), hashed()]);
      const call = await this.callOf(person, before, real, record?.set, await laneOf(), startedAt);
      const makings = { seed, address, locale: options.locale, digest: real.digest };
      const event: Event = { kind: 'loggedIn', address: options.address ?? 'unverified', makings, ...call };
      const tried = next(before, event, steps.terms(true));
      const isIdle = tried.work.length === 0 && JSON.stringify(tried.state) === JSON.stringify(before);
      const mayOffer = tried.state?.checks[0]?.seed === seed && (await desk.rooms.enter('offers'));
      const step = isIdle ? tried : await steps.store(id, event, mayOffer);
      return { ...step, real, record, seen: call.seen };
    });
    await desk.perform(id, work);
    const isPresent = (now: UserState | undefined) => now?.password && isSamePrint(now.password, seen.print);
    if (!state || !isPresent(state)) return viewOf(state, Date.now());

    const isProved = state.password?.proof !== 'none';
    const isWanted = async () => Boolean(isPresent((await steps.rows.readIfWhole(id))?.state));
    const isWhole = record?.set && record.owner?.equals(id) && isUpToDate(record.set, real, sets.maker.recipe);
    const kept = isProved && !isWhole ? await sets.keep(account, real, id, isWanted) : undefined;
    if (!isProved && person.user && record?.set && isSetOf(record.set, real, sets.maker.recipe)) {
      // Whoever logs in with the password of a set that names no user is its user.
      await sets.holdings.claim(account, record.set, id, (owner) => !owner || owner.equals(person.spelled));
    }
    const draft = kept?.draft ?? sets.maker.draft(account, real, record?.set);
    // An offer takes a first rank along, to enrol if the person confirms.
    const lacksSet = !isProved && ownCheck(state)?.seed === seed;
    const needsEdits = lacksEdits(state);
    if (kept || lacksSet || needsEdits) {
      void sets.maker.afterwards(kept ? hex(kept.partial.fingerprint) : `${hex(id)} ${seen.print.tags}`, async () => {
        if (lacksSet) await steps.apply(id, { kind: 'hashed', seed, set: await draft.firstRank('filling') });
        if (needsEdits) await this.noteEdits(person, draft);
        if (kept) await sets.holdings.complete(account, kept.partial, await draft.whole('filling'));
      });
    }
    return viewOf(state, Date.now());
  }

  /** Ends the checks of any other password first, so that none of them can be enrolled over this one. */
  enroll(person: Person, password: string, signal: AbortSignal): Promise<void> {
    const { desk } = this;
    const { id, account } = person;
    const startedAt = Date.now();
    const before = (real: Hashed, enrolled: PasswordSet | undefined) =>
      desk.inTurn(id, async () => {
        const stored = (await desk.steps.rows.readIfWhole(id))?.state;
        if (!stored) return undefined;
        const call = await this.callOf(person, stored, real, enrolled, 'login', startedAt);
        const { state, work } = await desk.steps.store(id, { kind: 'enroll', ...call });
        await desk.perform(id, work);
        if (state && lacksEdits(state) && isPresentPassword(state, call.seen)) {
          const draft = desk.sets.maker.draft(account, real, undefined);
          void desk.sets.maker.afterwards(`${hex(id)} ${call.seen.print.tags}`, () => this.noteEdits(person, draft));
        }
        return state && ownCheck(state)?.set;
      });
    return desk.sets.enroll(person.address, password, signal, { before, owner: id, isUser: person.user !== undefined });
  }

  /** The user's state, with that of the address's spelling if this call takes it over. */
  private async ownState(person: Person, { address }: LaterOptions): Promise<UserState | undefined> {
    const own = (await this.desk.steps.rows.readIfWhole(person.id))?.state;
    const isProved = address === 'verified' || (own?.hasConfirmed && own.account === nameOf(person.account));
    return (isProved && (await this.desk.takeOver(person, person))) || own;
  }

  /** A flag from an earlier address is compared under that address, which costs a hash when the password has changed. */
  private async callOf(
    { account, user }: Person,
    state: UserState | undefined,
    real: Hashed,
    enrolled: PasswordSet | undefined,
    lane: Lane,
    startedAt: number,
  ): Promise<Call> {
    const elsewhere = new Map<string, Hashed>();
    const seen: Seen = seenOf(account, real, enrolled !== undefined && isRealIn(enrolled, real), elsewhere);
    const flags = state && !isPresentPassword(state, seen) ? state.flags : [];
    for (const earlier of new Set(flags.map((flag) => flag.account))) {
      if (earlier === '' || earlier === seen.print.account) continue;
      const key = Buffer.from(earlier, 'base64') as AccountKey;
      elsewhere.set(earlier, await this.desk.sets.maker.hash(key, real.password, lane));
    }
    return { user, startedAt, seen };
  }

  private async noteEdits({ id, account }: Person, draft: Draft): Promise<void> {
    await this.desk.steps.apply(id, { kind: 'edits', print: printOf(account, await draft.cluster('filling')) });
  }
}

/** A flag needs the tags of its password's edits, and they can be hashed only while a call has the password. */
function lacksEdits({ password, checks, flags }: UserState): boolean {
  return password?.tags.length === 1 && (checks.length > 0 || flags.some(({ matched }) => matched === 0));
}
