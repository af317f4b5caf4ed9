import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startLocalCluster } from '../../cluster/local/local-cluster.js';
import { loadSiteConfig } from '../../src/client/config.js';
import { DirectoryClient } from '../../src/net/directory-client.js';
import { MAX_EXHIBITS_PER_REPLICA, readShelf } from '../../src/operator/evidence-collection.js';
import { accountKey, canonicalAccount } from '../../src/protocol/account.js';
import { matchEverything } from '../mix/false-answers.js';
import { fails, PATIENTLY, scratchFolder, succeeds, unalike } from './command-line.js';
import { asOperator, enact } from './enact.js';

const ACCOUNT = 'pat@example.com';
const VERIFY = ['evidence', 'verify', '--consortium', 'consortium.json'];
const cwd = scratchFolder();
let cluster;
let liar;

beforeAll(async () => {
  cluster = await startLocalCluster({ dir: cwd, sites: 1 });
  const { identity, consortium } = loadSiteConfig(cluster.sites[0].config);
  liar = new DirectoryClient({ identity, consortium, ask: (call) => matchEverything(consortium, identity, call) });
});

afterAll(async () => {
  liar?.close();
  await cluster?.close();
});

const exhibitPath = () => join(cwd, 'found', readdirSync(join(cwd, 'found'))[0]);
const exhibit = () => JSON.parse(readFileSync(exhibitPath(), 'utf8'));

// Each test goes on from where the one before it ended.
describe('a site that matches everything', () => {
  test('is not accused before it has answered', async () => {
    expect(await succeeds(['audit', ...asOperator(1)], { cwd })).toMatch(/0 accounts.*No answer was a false match/s);
    expect(await succeeds(['evidence', 'list', ...asOperator(1)], { cwd })).toMatch(/No evidence/);
  });

  test('is caught by an audit, and shown as suspended', async () => {
    await liar.order({ addEntry: { account: accountKey(liar.consortium.id, canonicalAccount(ACCOUNT)) } });
    await expect.poll(async () => (await cluster.status('replica-1'))?.connectedSites, PATIENTLY).toEqual(['site-1']);
    const { code, stdout } = await unalike(['audit', ...asOperator(1), '--account', ACCOUNT], { cwd });
    expect({ code, stdout }).toEqual({ code: 1, stdout: expect.stringContaining('False matches from: site-1') });
    const status = async () => (await unalike(['status', ...asOperator(2)], { cwd })).stdout;
    await expect.poll(status, PATIENTLY).toMatch(/Suspended sites: site-1/);
  });

  test('leaves evidence that anyone can verify, and nobody can pin on another', async () => {
    const listed = await succeeds(['evidence', 'list', ...asOperator(3), '--out', 'found'], { cwd });
    expect(listed).toMatch(/^\w+ +site-1 answered "match" to an audit in epoch 0\n$/);
    expect(await succeeds([...VERIFY, exhibitPath()], { cwd })).toMatch(/proves that site-1/);

    const bytes = Buffer.from(exhibit().evidence, 'base64');
    bytes[bytes.length - 1] ^= 1;
    const finding = exhibit().finding.replace('site-1', 'site-2');
    writeFileSync(join(cwd, 'renamed.json'), JSON.stringify({ ...exhibit(), finding }));
    writeFileSync(join(cwd, 'altered.json'), JSON.stringify({ ...exhibit(), evidence: bytes.toString('base64') }));
    expect(await fails(1, [...VERIFY, 'renamed.json'], { cwd })).toMatch(/does not prove what it says/);
    expect(await fails(1, [...VERIFY, 'altered.json'], { cwd })).toMatch(/proves nothing/);
  });

  test('is reinstated by a proposal', async () => {
    await enact(cwd, 'pardon.json', ['--reinstate-site', 'site-1'], [1, 2, 3]);
    await expect.poll(() => cluster.status('replica-1'), PATIENTLY).toMatchObject({ epoch: 1, suspendedSites: [] });
  });
});

test('a replica that offers evidence without end, or false evidence, is cut short', async () => {
  const genuine = Buffer.from(exhibit().evidence, 'base64');
  const found = new Map();
  const read = (bytes, count) => {
    const call = async (_kind, { offset }) => ({ evidence: offset < count ? [bytes] : [] });
    return readShelf({ call }, liar.consortium, found);
  };
  await read(genuine, MAX_EXHIBITS_PER_REPLICA);
  await expect(read(genuine, Number.POSITIVE_INFINITY)).rejects.toThrow(/Only its first/);
  await expect(read(genuine.subarray(1), 1)).rejects.toThrow(/proves nothing/);
  expect(found.size).toBe(1);
});
