/** What sites and people do: list an account, ask for consent, give it, and check. */
import { onionEntryStatement } from '../../../src/protocol/mix-statements.js';
import { ANONYMOUS, type Party } from '../world/parties.js';
import { type Cast, type KnownConsent, type Step, type Story, WORK } from './cast.js';
import { admittedIn, header, makeKey, seal } from './mix-stories.js';

export function* listEverywhere({ sites }: Cast, account: Buffer): Story {
  yield sites.map((site) => [site, { addEntry: { account } }]);
}

export function* request(cast: Cast, owner: Party, account: Buffer, verified = false): Story<KnownConsent | undefined> {
  const { random } = cast;
  const work = ANONYMOUS.includes(owner) ? WORK : undefined;
  const ask = (): Step => [
    owner,
    {
      requestConsent: { account, code: '123456', nonce: random.bytes(16), work, verified, later: random.chance(0.35) },
    },
  ];
  // An anonymous caller tries to spend one proof of work twice.
  const results = yield work && random.chance(0.3) ? [ask(), ask()] : [ask()];
  const view = results.find((result) => result.consent)?.consent;
  if (!view) return undefined;
  cast.consents.push({ owner, account, consent: view.consent });
  return cast.consents.at(-1);
}

/** The person confirms at f+1 replicas. */
export function* confirm(cast: Cast, { consent }: KnownConsent, standing = false): Story {
  const { random } = cast;
  const saysMore = standing || random.chance(0.5);
  yield cast.byReplicas(
    saysMore ? { attestation: { consent, standing, byMail: random.chance(0.3) } } : { attest: { consent } },
  );
}

export function admit(cast: Cast, { owner, consent }: KnownConsent): Step {
  return [owner, { admit: { consent, query: header(cast, consent) } }];
}

/** The site races so many queries, and those that are admitted are sealed. */
function* query(cast: Cast, known: KnownConsent, count: number): Story {
  const admitted = admittedIn(cast, yield Array.from({ length: count }, () => admit(cast, known)));
  yield admitted.map((each) => seal(cast, each));
}

export function onionEntry({ random, roster }: Cast, { owner, account, consent }: KnownConsent): Step {
  const responder = random.pick(ANONYMOUS);
  const onion = { key: responder.publicKey, host: `${'a'.repeat(56)}.onion` };
  const signature = owner.sign(onionEntryStatement(roster.consortiumId, account, onion, consent));
  return [responder, { addEntry: { account, onion, consent, signature, work: WORK } }];
}

export function* enrolOnion(cast: Cast, account: Buffer): Story {
  const known = yield* request(cast, cast.random.pick(ANONYMOUS), account);
  if (!known) return;
  yield* confirm(cast, known);
  yield [onionEntry(cast, known), onionEntry(cast, known)];
}

/** The requester asks more queries than its budget allows. */
export function* check(cast: Cast, account: Buffer): Story {
  const { random } = cast;
  const known = yield* request(cast, cast.requester(), account);
  if (!known) return;
  const { owner, consent } = known;
  if (random.chance(0.25))
    yield [
      [cast.replica(), { mailed: { consent } }],
      ...Array(random.between(1, 2)).fill([owner, { resend: { consent } }]),
    ];
  if (random.chance(0.25)) return;
  yield* confirm(cast, known);
  yield* query(cast, known, 3);
  if (random.chance(0.3)) yield* query(cast, known, 2);
}

/** The site sends its queries again after `meanwhile`. One was sealed, and the other may be admitted anew. */
export function* checkAcross(cast: Cast, account: Buffer, meanwhile: Story): Story {
  const known = yield* request(cast, cast.site(), account);
  if (!known) return;
  yield* confirm(cast, known);
  const queries = [admit(cast, known), admit(cast, known)];
  const [first] = admittedIn(cast, yield queries);
  if (first) yield [seal(cast, first)];
  yield* meanwhile;
  yield* makeKey(cast);
  admittedIn(cast, yield queries);
}

export function* giveStanding(cast: Cast, account: Buffer): Story {
  const known = yield* request(cast, cast.site(), account);
  if (known) yield* confirm(cast, known, true);
}

/** A check that a standing consent may serve. At any point, the person may stop that. */
export function* checkUnasked(cast: Cast, account: Buffer): Story {
  const { random } = cast;
  const known = yield* request(cast, cast.site(), account, true);
  if (!known) return;
  const { owner, consent } = known;
  const mayStop = (): Step[] => (random.chance(0.1) ? [[cast.replica(), { stopStanding: { account } }]] : []);
  yield [...mayStop(), ...cast.byReplicas({ holdAddress: { consent } })];
  const queries = Array.from({ length: random.between(1, 3) }, () => admit(cast, known));
  const admitted = admittedIn(
    cast,
    yield [...mayStop(), [cast.replica(), { noticed: { consent, listedUntil: Number.MAX_SAFE_INTEGER } }], ...queries],
  );
  yield [...mayStop(), ...admitted.map((each) => seal(cast, each))];
  const [{ consent: view }] = yield [[owner, { readConsent: { consent } }]];
  if (view.state !== 'pending' || random.chance(0.5)) return;
  yield* confirm(cast, known, random.chance(0.5));
  yield* query(cast, known, 1);
}
