/** Single calls with no story behind them: early, late, repeated, by the wrong party, or malformed. */
import { ANONYMOUS } from '../world/parties.js';
import { ACCOUNTS, type Cast, type Step, WORK } from './cast.js';
import { admit, onionEntry } from './consent-stories.js';
import { FORGED, header, seal } from './mix-stories.js';

/** One that the roster in force takes. */
export function stray(cast: Cast): Step {
  const { random, roster } = cast;
  const [site, replica, account] = [cast.site(), cast.replica(), random.pick(ACCOUNTS)];
  const known = random.pick(cast.consents.slice(-3)) ?? { owner: site, account, consent: Buffer.alloc(16) };
  const query = random.pick(cast.queries.slice(-3)) ?? { queryId: account, asked: 1 };
  const { consent } = known;
  const caller = random.pick([known.owner, known.owner, cast.requester()]);
  const epoch = Math.max(0, roster.epoch - random.pick([0, 0, 1]));
  const choices: (() => Step)[] = [
    () => [site, { addEntry: { account } }],
    () => [site, { removeEntry: { account } }],
    () => [caller, { readConsent: { consent } }],
    () => [caller, { resend: { consent } }],
    () => admit(cast, known),
    () => admit(cast, { ...known, owner: caller }),
    () => [replica, { mailed: { consent, listedUntil: Number.MAX_SAFE_INTEGER } }],
    () => [replica, { linkLocked: { consent } }],
    () => [replica, { attest: { consent } }],
    () => [replica, { deny: { consent } }],
    () => [replica, { deny: { consent } }],
    () => seal(cast, query),
    () => [replica, { accuse: { queryId: query.queryId, position: random.between(0, query.asked) } }],
    () => [replica, { admitAudit: { account, seed: account, query: header(cast, account) } }],
    () => [replica, { deal: { epoch, dealing: FORGED } }],
    () => [replica, { complain: { epoch, dealer: random.between(0, 3), complaint: FORGED } }],
    () => [site, { relisted: {} }],
    () => [
      site,
      { claimStore: { id: random.pick(ACCOUNTS), declaredAt: random.between(0, 2), inUse: random.chance(0.7) } },
    ],
    () => [caller, { withdraw: { consent } }],
    () => [replica, { sweep: { accounts: [account] } }],
    () => [replica, { attestation: { consent, standing: true, locale: 'de' } }],
    () => [replica, { holdAddress: { consent } }],
    () => [replica, { noticed: { consent } }],
    () => [replica, { stopStanding: { account } }],
    () => [replica, { admitAudit: { account, seed: account, query: header(cast, account), repeats: query.queryId } }],
  ];
  if (roster.policy.allowAnonymous) {
    choices.push(
      () => onionEntry(cast, { ...known, account }),
      () => [random.pick(ANONYMOUS), { removeEntry: { account, work: WORK } }],
    );
  }
  return random.pick(choices)();
}

/** One that no roster takes. */
export function malformed(cast: Cast): Step {
  const [site, replica, stranger] = [cast.site(), cast.replica(), ANONYMOUS[0]];
  const [account] = ACCOUNTS;
  const [consent, short] = [Buffer.alloc(16), Buffer.alloc(5)];
  return cast.random.pick<Step>([
    [site, {}],
    [site, { addEntry: { account: short } }],
    [site, { addEntry: { account, work: Buffer.alloc(600) } }],
    [site, { requestConsent: { account, code: '123456', responders: 1 } }],
    [site, { admit: { consent } }],
    [site, { attest: { consent } }],
    [stranger, { removeEntry: { account } }],
    [stranger, { addEntry: { account, work: WORK, onion: { key: stranger.publicKey, host: 'host.invalid' } } }],
    [replica, { addEntry: { account } }],
    [replica, { deny: { consent: short } }],
    [replica, { seal: { queryId: account, answered: [0], list: short } }],
    [replica, { deal: { dealing: Buffer.alloc(13_000) } }],
    [replica, { reconfigure: { roster: Buffer.alloc(13_000) } }],
  ]);
}
