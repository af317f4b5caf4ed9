import { describe, expect, test } from 'vitest';
import { encode } from '../../src/protocol/codec.js';
import { MAX_SET_SIZE, MIN_RESPONDERS } from '../../src/protocol/policy.js';
import { MAX_ROSTER_BYTES } from '../../src/protocol/roster.js';
import { directory } from '../../src/replica/directory/directory.js';
import { MAX_REPLICA_OPERATION_BYTES, MAX_SWEPT_ACCOUNTS } from '../../src/replica/directory/operation-form.js';
import { idealDirectory, identityOf } from '../support/ideal-directory.js';
import { field, varint } from '../support/raw-frames.js';
import { ANONYMOUS, account, frozenDirectory, header, host, work } from './frozen-directory.js';

const world = idealDirectory({ policy: ANONYMOUS });
const callers = { site: world.sites[0], replica: world.replicas[0], stranger: identityOf('stranger') };
const bytes = (length: number) => Buffer.alloc(length, 1);
const consent = bytes(16);
const onion = { key: callers.stranger.publicKey, host };

function accepts({ publicKey }, sent, roster = world.consortium.current) {
  const operation = Buffer.isBuffer(sent) ? sent : encode('Operation', sent);
  return directory.accepts({ client: publicKey, issuedAt: 0, operation }, roster);
}

const sized = (name: string, length: number) => [0, length - 1, length + 1].map((each) => ({ [name]: bytes(each) }));
const BAD_HEADERS = [
  { query: null },
  ...[{ setSize: 0 }, { setSize: MAX_SET_SIZE + 1 }, ...sized('requesterKey', 32), ...sized('pointsDigest', 32)].map(
    (change) => ({ query: { ...header(), ...change } }),
  ),
];
const BAD_CODES = ['', '12345', '1234567', '12345x'].map((code) => ({ code }));

describe.each([
  ['site', 'addEntry', { account }, [...sized('account', 32), { onion }]],
  ['site', 'removeEntry', { account }, sized('account', 32)],
  ['site', 'relisted', {}, []],
  ['site', 'requestConsent', { account, code: '123456' }, [...sized('account', 32), ...BAD_CODES]],
  [
    'site',
    'requestConsent',
    { account, code: '123456', responders: MIN_RESPONDERS },
    [{ responders: MIN_RESPONDERS - 1 }],
  ],
  ['site', 'readConsent', { consent }, sized('consent', 16)],
  ['site', 'resend', { consent }, sized('consent', 16)],
  ['site', 'admit', { consent, query: { ...header(), setSize: 1 } }, [...sized('consent', 16), ...BAD_HEADERS]],
  [
    'stranger',
    'addEntry',
    { account, onion, work },
    [
      ...sized('work', 8),
      { onion: null },
      { onion: { ...onion, key: account } },
      { onion: { ...onion, host: 'example.org' } },
    ],
  ],
  ['stranger', 'removeEntry', { account, work }, sized('work', 8)],
  ['stranger', 'requestConsent', { account, code: '123456', work }, sized('work', 8)],
  [
    'replica',
    'seal',
    { queryId: account, answered: [0], list: bytes(96) },
    [...sized('queryId', 32), ...sized('list', 96)],
  ],
  [
    'replica',
    'admitAudit',
    { account, seed: account, query: header() },
    [...sized('account', 32), ...sized('seed', 32), ...BAD_HEADERS],
  ],
  [
    'replica',
    'sweep',
    { accounts: Array(MAX_SWEPT_ACCOUNTS).fill(account) },
    [{ accounts: Array(MAX_SWEPT_ACCOUNTS + 1).fill(account) }, { accounts: [account, bytes(31)] }],
  ],
  ['replica', 'accuse', { queryId: account }, sized('queryId', 32)],
  ['replica', 'stopStanding', { account }, sized('account', 32)],
  ...['mailed', 'attest', 'deny', 'linkLocked', 'attestation', 'holdAddress', 'noticed'].map((kind) => [
    'replica',
    kind,
    { consent },
    sized('consent', 16),
  ]),
  ...['deal', 'complain', 'reconfigure'].map((kind) => ['replica', kind, {}, []]),
])("a %s's %s", (role, kind, body, flaws) => {
  test('is accepted only with every field in form', () => {
    expect(accepts(callers[role], { [kind]: body })).toBe(true);
    expect(flaws.filter((flaw) => accepts(callers[role], { [kind]: { ...body, ...flaw } }))).toEqual([]);
  });

  test(`is refused from a ${role === 'replica' ? 'site' : 'replica'}`, () => {
    expect(accepts(role === 'replica' ? callers.site : callers.replica, { [kind]: body })).toBe(false);
  });
});

test('only a member can say that it has listed its accounts', () => {
  expect(accepts(callers.stranger, { relisted: {} })).toBe(false);
});

test('a stranger is refused even a reading where the policy allows no anonymous callers', () => {
  const rosters = [world, idealDirectory()].map(({ consortium }) => consortium.current);
  expect(rosters.map((roster) => accepts(callers.stranger, { readConsent: { consent } }, roster))).toEqual([
    true,
    false,
  ]);
});

test.each(['site', 'replica'])("a %s's bytes that hold no operation are refused", (role) => {
  expect([bytes(0), Buffer.of(0xff)].map((sent) => accepts(callers[role], sent))).toEqual([false, false]);
});

test('an approved proposal may exceed the usual size by its roster, and by no byte more', () => {
  const proposal = world.propose({});
  const message = encode('Operation', proposal);
  const paddedTo = (length: number) => {
    const room = length - message.length - 2;
    return Buffer.concat([message, field(999, Buffer.alloc(room - varint(room).length))]);
  };
  const most = proposal.reconfigure.roster.length + MAX_REPLICA_OPERATION_BYTES;
  expect([most, most + 1, 2 * MAX_ROSTER_BYTES].map((length) => accepts(callers.replica, paddedTo(length)))).toEqual([
    true,
    false,
    false,
  ]);
});

test("a replica's operation is refused from a site", () => {
  const world = frozenDirectory();
  expect(world.execute(world.sites[0], { attest: { consent } }).failure.code).toBe('unauthorized');
});
