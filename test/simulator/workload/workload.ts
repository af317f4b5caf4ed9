import type { Result } from '../../../src/protocol/generated/messages.js';
import { MAX_REPLICA_OPERATION_BYTES } from '../../../src/replica/directory/operation-form.js';
import type { World } from '../world/world.js';
import { ACCOUNTS, Cast, type Step, type Story } from './cast.js';
import { check, checkAcross, checkUnasked, enrolOnion, giveStanding, listEverywhere } from './consent-stories.js';
import { audit, makeKey } from './mix-stories.js';
import { changeAnything, changeListing, reinstate, tightenStanding } from './proposals.js';
import { malformed, stray } from './strays.js';

type Theme = (cast: Cast, account: Buffer, turn: number) => Story;

/** What a run is mostly about. It has too few calls to go deep into everything. */
const THEMES: Record<string, Theme> = {
  consents: check,

  *queries(cast, account) {
    yield* makeKey(cast);
    yield* cast.random.chance(0.25) ? checkAcross(cast, account, changeAnything(cast)) : check(cast, account);
  },

  *audits(cast, account, turn) {
    yield* makeKey(cast);
    if (turn > 0 && cast.random.chance(0.4)) yield* check(cast, account);
    const accused = yield* audit(cast, account);
    if (accused && cast.random.chance(0.3)) yield* reinstate(cast);
  },

  *'standing consents'(cast, account, turn) {
    yield* makeKey(cast);
    if (turn === 0 || cast.random.chance(0.15)) yield* giveStanding(cast, account);
    yield* checkUnasked(cast, account);
    if (cast.random.chance(0.05)) yield* tightenStanding(cast);
  },

  *'unlisted sites'(cast, account, turn) {
    if (turn > 0 && cast.random.chance(0.5)) yield* check(cast, account);
    else yield* changeListing(cast);
  },
};

/** Dealings are real curve work, so most runs make no mix key, and fewer large ones. */
const LIGHT_THEMES = ['consents', 'consents', 'consents', 'consents', 'unlisted sites'];
const KEYED_THEMES = ['queries', 'audits', 'audits', 'standing consents', 'standing consents', 'standing consents'];

/** What sites, people and operators ask of the directory. */
export class Workload {
  stopped = false;
  private readonly cast: Cast;
  private readonly theme: Theme;
  private turns = 0;

  constructor(private readonly world: World) {
    const { random, roster } = world;
    const name = random.pick(random.chance(roster.replicas.length > 5 ? 0.1 : 0.3) ? KEYED_THEMES : LIGHT_THEMES);
    world.note(`theme: ${name}`);
    this.cast = new Cast(world);
    this.theme = THEMES[name];
  }

  /** One call, or the first of a story. */
  act() {
    const { random, clients, seated } = this.world;
    const roll = this.turns === 0 ? 0 : random.between(0, 19);
    if (roll < 4) this.tell(this.story(this.turns++));
    else if (roll < 17) this.call(stray(this.cast), 0.1);
    else if (roll < 19) clients.resend(random.pick([...clients.calls.values()]), random.some(seated, 0.8));
    // Replicas refuse these at once, so their clients do not insist.
    else clients.call(...malformed(this.cast), { only: seated, malformed: true });
  }

  reconfigure() {
    this.tell(changeAnything(this.cast));
  }

  private *story(turn: number): Story {
    const account = this.world.random.chance(0.8) || turn === 0 ? ACCOUNTS[0] : ACCOUNTS[1];
    if (turn === 0) yield* listEverywhere(this.cast, account);
    // An onion responder is listed only after a check.
    if (turn === 0 && this.world.roster.policy.allowAnonymous) yield* enrolOnion(this.cast, account);
    yield* this.theme(this.cast, account, turn);
  }

  private tell(story: Story, results: Result[] = []) {
    if (this.stopped) return;
    const { done, value } = story.next(results);
    if (done) return;
    const steps = value as Step[];
    const next: Result[] = [];
    let missing = steps.length;
    if (missing === 0) this.tell(story, next);
    for (const [index, step] of steps.entries()) {
      this.call(step, 0.03, (result) => {
        next[index] = result;
        if (--missing === 0) this.tell(story, next);
      });
    }
  }

  /** With this chance, the client reaches only some replicas, and never tries again. */
  private call(step: Step, fickle: number, onResult?: (result: Result) => void) {
    const { random, clients, seated } = this.world;
    // Once a large proposal is stale, replicas refuse it without ordering it.
    const once = step[1].reconfigure?.roster.length > MAX_REPLICA_OPERATION_BYTES ? seated : undefined;
    clients.call(...step, { onResult, only: random.chance(fickle) ? random.some(seated) : once });
  }
}
