/** Holds the table "At the replicas" of docs/data.md to the directory. */
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { hash } from '../../src/crypto/hash.js';
import { headerOf } from '../../src/protocol/admission.js';
import * as tables from '../../src/replica/directory/tables.js';
import { packagePath } from '../../src/runtime/package-path.js';
import { accountOf, idealDirectory } from '../support/ideal-directory.js';
import { queryUnder } from '../support/queries.js';

const UNIT_MS = { hour: 3_600_000, day: 86_400_000 };
const ACCOUNT = accountOf('dana');
const PAGE = readFileSync(packagePath('docs/data.md'), 'utf8');
const ALWAYS = { accountHistories: 'Recent requests', askers: 'Latest request' };

function statedMs(datum: string) {
  const [, count, unit] = PAGE.match(new RegExp(`^\\| ${datum} \\|.*\\| (\\d+) (hour|day)s? \\|$`, 'm'));
  return Number(count) * UNIT_MS[unit];
}

/** For each table with a trace of the account after its site has removed it, how long the last trace stays. */
function tracesAfter(answer) {
  const world = idealDirectory();
  const [site, holder] = world.sites;
  const { put } = world.state;
  const deadlines = new Map();
  world.state.put = (key, value, forgetAt = Number.POSITIVE_INFINITY) => {
    deadlines.set(Buffer.from(key).toString('hex'), forgetAt);
    put(key, value);
  };
  for (const [dealer, replica] of world.replicas.entries()) world.execute(replica, world.dealingBy(dealer));
  world.order(holder, { addEntry: { account: ACCOUNT } });
  const consent = world.request(site, ACCOUNT, { later: true, verified: true });
  for (const replica of world.replicas) if (answer) world.order(replica, answer(consent));
  const query = headerOf(queryUnder(world.consortium.current, consent, hash('guess'), 2));
  world.execute(site, { admit: { consent, query } });
  world.order(holder, { removeEntry: { account: ACCOUNT } });

  const traces = {};
  for (const [name, value] of world.pairs) {
    const key = Buffer.from(name, 'hex');
    if (![key, value].some((bytes) => bytes.includes(ACCOUNT) || bytes.includes(consent))) continue;
    const [table] = Object.entries(tables).find(([, each]) => each.idIn(key));
    traces[table] = Math.max(traces[table] ?? 0, deadlines.get(name) - Date.now());
  }
  return traces;
}

const confirming = (standing: boolean) => (consent) => ({ attestation: { consent, standing } });
const own = (datum: string) => ({ consents: datum, requestedConsents: 'Unanswered consent' });

test.each([
  ['ignores', undefined, own('Unanswered consent')],
  ['denies', (consent) => ({ deny: { consent } }), own('Answered consent')],
  ['allows', confirming(false), { ...own('Answered consent'), queries: 'Query' }],
  [
    'allows all checks',
    confirming(true),
    { ...own('Standing consent'), queries: 'Query', standings: 'Standing consent' },
  ],
])('of a person who %s and is removed, the directory keeps only what the page says', (_, answer, named) => {
  const [traces, expected] = [tracesAfter(answer), { ...ALWAYS, ...named }];
  expect(Object.keys(traces).sort()).toEqual(Object.keys(expected).sort());
  for (const [table, datum] of Object.entries(expected))
    expect(traces[table], table).toBeLessThanOrEqual(statedMs(datum));
});
