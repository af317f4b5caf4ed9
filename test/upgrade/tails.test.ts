/** Today's handlers execute the end of an earlier release's log again. That must keep what the release itself had. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { verifySignature } from '../../src/crypto/signature.js';
import { decode, encode } from '../../src/protocol/codec.js';
import { parseRoster } from '../../src/protocol/roster.js';
import { loadReplicaConfig } from '../../src/replica/config.js';
import { Context } from '../../src/replica/consensus/context.js';
import { Execution } from '../../src/replica/consensus/execution.js';
import { Journal } from '../../src/replica/consensus/journal.js';
import { replayBackup } from '../../src/replica/consensus/restart.js';
import { DEFAULT_SETTINGS } from '../../src/replica/consensus/settings.js';
import { openStore } from '../../src/replica/consensus/start-up.js';
import { directory } from '../../src/replica/directory/directory.js';
import { openDataFolder } from '../../src/replica/ordering/data-folder.js';
import { levelStore } from '../../src/replica/ordering/level-store.js';
import { fromRelease } from '../support/earlier-release.js';
import { aboutOf, copyOfCluster, fixture } from './recorded.js';

const RECORDS = {
  ...{ e: 'EntryList', h: 'AccountHistory', t: 'StandingConsent', n: 'EntryCount', c: 'ConsentRecord' },
  ...{ q: 'QueryRecord', r: 'RateRecord', s: 'Suspensions', o: 'OmissionCount', y: 'MixKeyRecord', g: 'KeyGeneration' },
};

/** A record's fields, without those that the earlier release did not write. */
const written = (record) => Object.fromEntries(Object.entries(record).filter(([, value]) => value !== null));

test.each([
  ['format-2/release-1', 1],
  ['format-2/protocol-1', 2],
  ['format-2', 2],
])('the tail in %s leaves every record that release %i leaves', { timeout: 400_000 }, async (name, release) => {
  const config = join(copyOfCluster(name), 'replica-1/replica.toml');
  const old = await fromRelease(
    release,
    'src/replica/consensus/machine',
    'src/replica/directory/directory',
    'src/replica/config',
  );
  const { identity, consortium, data } = loadReplicaConfig(config);
  const db = await openDataFolder(data);
  const [store, nonce] = [levelStore(db), Buffer.alloc(16)];
  const then = new old.Machine({
    ...old.loadReplicaConfig(config),
    store,
    verify: verifySignature,
    application: old.directory,
    nonce,
  });

  const journal = new Journal(store);
  const stored = openStore(journal, consortium, verifySignature);
  const context = new Context(
    stored.consortium,
    identity,
    verifySignature,
    directory,
    DEFAULT_SETTINGS,
    journal,
    nonce,
  );
  const execution = new Execution(context, stored.stable);
  replayBackup(context, execution);
  const { executed, checkpoint } = aboutOf(name).replicas['replica-1'];
  expect([stored.stable.sequence, execution.executed, then.status().executed]).toEqual([
    checkpoint,
    executed,
    executed,
  ]);

  const kinds = new Set();
  for (const [key, today] of execution.read((state) => state.stretch('1', 10_000).pairs)) {
    const [kind, before] = [RECORDS[String.fromCharCode(key[0])], then.state.get(key)];
    if (!kind) continue;
    expect(before, `a ${kind} that was not there`).toBeDefined();
    expect(decode(kind, today), kind).toMatchObject(written(decode(kind, before)));
    kinds.add(kind);
  }
  // Release 1 can only sample its state.
  for (let draw = 0; draw < 2000; draw++) {
    for (const [key] of then.state.sample(Buffer.from(crypto.getRandomValues(new Uint8Array(32))))) {
      expect(execution.read((state) => state.get(key))).toBeDefined();
    }
  }
  expect([...kinds]).toEqual(expect.arrayContaining(['EntryList', 'ConsentRecord', 'QueryRecord', 'Suspensions']));
  await db.close();
});

const bytes = (text) => Buffer.from(text, 'base64');

function replayer(first) {
  const pairs = new Map();
  const state = {
    get: (key) => pairs.get(key.toString('hex')),
    put: (key, value) => pairs.set(key.toString('hex'), value),
    delete: (key) => pairs.delete(key.toString('hex')),
  };
  let roster = first;
  return (request, time) => {
    const { result, nextRoster } = directory.execute(request, { state, time, roster, verify: verifySignature });
    roster = nextRoster ?? roster;
    return decode('Result', result);
  };
}

const recorded = JSON.parse(readFileSync(fixture('format-1/log.json'), 'utf8'));

test('every operation in a log of release 1 has the outcome, and gives the id, that it had', () => {
  const execute = replayer(parseRoster(bytes(recorded.roster)));
  const outcomeOf = ({ kind, consent, admitted }) => [kind, consent?.consent, consent?.state, admitted?.admission];
  for (const [index, [time, issuedAt, , client, operation, result]] of recorded.batches.entries()) {
    const today = execute({ client: bytes(client), issuedAt, operation: bytes(operation) }, time);
    expect(outcomeOf(today), `batch ${index}`).toEqual(outcomeOf(decode('Result', bytes(result))));
  }
});

test("an operation in an earlier release's log is not replaced by a later kind that its bytes also hold", () => {
  const roster = parseRoster(bytes(recorded.roster));
  const [named, hidden] = [{ readConsent: { consent: Buffer.alloc(16) } }, { claimStore: { id: Buffer.alloc(16) } }];
  const operation = Buffer.concat([named, hidden].map((each) => encode('Operation', each)));
  expect(decode('Operation', operation).kind).toBe('claimStore');
  expect(replayer(roster)({ client: roster.sites[0].key, issuedAt: 0, operation }, 0).kind).toBe('consent');
});
