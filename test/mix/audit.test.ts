import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ageOf, headerOf, queryIdOf, readAdmission } from '../../src/protocol/admission.js';
import { decode, encode } from '../../src/protocol/codec.js';
import { suspensions } from '../../src/replica/directory/tables.js';
import { EvidenceStore } from '../../src/replica/evidence/evidence-store.js';
import { verifyEvidence } from '../../src/replica/evidence/verify.js';
import { FirstAudits } from '../../src/replica/mix/first-audits.js';
import { openDataFolder } from '../../src/replica/ordering/data-folder.js';
import { matchEverything } from './false-answers.js';
import { ACCOUNT, FRESH, mixWorld, REUSED } from './mix-world.js';

/** A world whose replicas keep evidence on disk and pass it to each other. */
async function auditedWorld(policy = {}) {
  const world = await mixWorld({ policy }).start();
  const folder = mkdtempSync(join(tmpdir(), 'unalike-test-'));
  const dbs = await Promise.all(world.replicas.map(({ index }) => openDataFolder(join(folder, `${index}`))));
  onTestFinished(async () => {
    await Promise.all(dbs.map((db) => db.close()));
    rmSync(folder, { recursive: true });
  });
  const open = ({ host, index }) => {
    const share = (bytes) =>
      evidenceStores.map((evidenceStore, other) => other !== index && evidenceStore.receive(`replica-${index}`, bytes));
    return EvidenceStore.open({ ...host, db: dbs[index], share });
  };
  const evidenceStores = await Promise.all(world.replicas.map(open));
  for (const replica of world.replicas) {
    replica.report = (bytes) => evidenceStores[replica.index].report(decode('Evidence', bytes));
    replica.missing = (read) => world.directory.changes.until(read, world.signal);
  }
  const suspended = () => suspensions.get(world.directory.state)?.sites ?? [];
  const liar = world.sites[2];
  const startLying = () => {
    liar.lie = async (call) => matchEverything(world.directory.consortium, liar.identity, call);
  };
  return { ...world, evidenceStores, open, suspended, startLying };
}

test('an audit finds nothing against honest responders, and costs no consent', async () => {
  const world = await auditedWorld();
  expect(await world.replicas[0].auditor.audit()).toEqual({ accounts: 1, asked: 3, answered: 3, liars: [] });
  expect([world.suspended(), world.queriesLeft()]).toEqual([[], 6]);
});

test('a responder that matches everything is convicted and suspended, until operators reinstate it', async () => {
  const world = await auditedWorld();
  const { directory, replicas, evidenceStores } = world;
  world.startLying();
  expect((await world.check(FRESH)).verdict).toBe('reused');

  expect((await replicas[1].auditor.audit()).liars).toEqual(['site-2']);
  expect(world.suspended()).toEqual(['site-2']);
  expect(await world.check(FRESH)).toEqual({ verdict: 'unknown', asked: 3, answered: 0 });
  world.renewConsent();
  expect(await world.check(FRESH)).toEqual({ verdict: 'unknown', asked: 3, answered: 2 });
  await vi.waitUntil(() => evidenceStores.every(({ count }) => count === 1), 60_000);
  const [evidence] = await (await world.open(replicas[3])).page(0);
  const finding = await verifyEvidence(directory.consortium, evidence);
  expect(finding).toMatchObject({ kind: 'false-match', culprit: 'site-2' });

  directory.order(replicas[0].identity, directory.propose({ reinstated: ['site-2'] }));
  await world.start();
  for (const { identity } of replicas)
    for (const position of [0, 1, 2]) directory.order(identity, { accuse: { ...finding.audit, position } });
  expect(world.suspended()).toEqual([]);
  world.renewConsent();
  expect((await world.check(REUSED)).asked).toBe(3);
});

test('a liar that is silent at first, and lies only when a query comes again, is caught by the repeat', async () => {
  const world = await auditedWorld({ patienceSeconds: 5, auditsPerHour: 1 });
  const [liar, seen] = [world.sites[2], new Set()];
  liar.lie = async (call) => {
    const key = call.query.requesterKey.toString('hex');
    const isFirstTry = seen.add(`${key} ${call.certificate.admission.toString('hex')}`).size === 1;
    if (isFirstTry) throw new Error('silent');
    expect([...seen].every((each) => each.startsWith(key))).toBe(true);
    return matchEverything(world.directory.consortium, liar.identity, call);
  };
  expect(await world.replicas[0].auditor.audit(ACCOUNT)).toMatchObject({ answered: 2, liars: [] });
  await world.directory.changes.until(() => world.suspended()[0], world.signal);
  expect(world.suspended()).toEqual(['site-2']);
});

test('audits come on a schedule', async () => {
  const world = await auditedWorld();
  world.startLying();
  void world.replicas[0].auditor.keepAuditing(0.01);
  await world.directory.changes.until(() => world.suspended()[0], world.signal);
  expect(world.suspended()).toEqual(['site-2']);
});

test('a share of accounts is audited as their consent is requested, before a responder has heard of them', async () => {
  const world = await auditedWorld({ auditsPerHour: 3600 });
  const { auditor } = world.replicas[0];
  world.startLying();
  void auditor.keepAuditing(100_000);
  for (let count = 0; count < 400; count++) auditor.consentRequested(world.consent);
  await world.directory.changes.until(() => world.suspended()[0], world.signal);
  expect([world.suspended(), world.queriesLeft()]).toEqual([['site-2'], 6]);
});

test('a site that floods the directory with requests takes no more than its part of those audits', () => {
  const audits = new FirstAudits();
  const picked = (site, requests) => Array.from({ length: requests }, () => audits.picks(site, 60)).filter(Boolean);
  expect(picked('flooding', 200_000).length).toBeLessThan(600);
  expect(picked('quiet', 480).length).toBeGreaterThan(3);
});

test("a corrupt replica cannot frame an honest responder with its own word, or with another's match", async () => {
  const world = await auditedWorld();
  const { directory, replicas, evidenceStores } = world;
  const honest = world.sites[1];
  const answer = vi.fn(honest.lie);
  honest.lie = answer;
  world.startLying();
  await replicas[0].auditor.audit(ACCOUNT);
  const { falseMatch } = decode('Evidence', (await evidenceStores[0].page(0))[0]);
  const responderKey = honest.identity.publicKey;
  for (const framed of [{ responderKey }, { responderKey, answer: await answer.mock.results[0].value }]) {
    const forged = encode('Evidence', { format: 1, falseMatch: { ...falseMatch, ...framed } });
    expect(await verifyEvidence(directory.consortium, forged)).toBeUndefined();
  }
  const queryId = queryIdOf(directory.consortium.id, falseMatch.certificate.admission);
  for (const position of [0, 1, 2, 0, 1, 2]) directory.order(replicas[0].identity, { accuse: { queryId, position } });
  expect(world.suspended()).toEqual(['site-2']);
});

test('a corrupt replica cannot pass a real query off as an audit', async () => {
  const world = await auditedWorld();
  const { directory, replicas } = world;
  const admitAudit = { account: ACCOUNT, seed: Buffer.alloc(32, 1), query: headerOf(world.queryFor(REUSED)) };
  const queryId = queryIdOf(
    directory.consortium.id,
    directory.order(replicas[0].identity, { admitAudit }).admitted.admission,
  );
  for (const kind of ['certify', 'open']) {
    for (const replica of replicas.slice(1))
      await expect(replica.serve('replica-0', kind, { queryId })).rejects.toThrow(/from its seed/);
  }
});

test('a replica may audit only as often as policy says', async () => {
  const { auditor } = (await auditedWorld({ auditsPerHour: 2 })).replicas[0];
  expect([(await auditor.audit()).accounts, (await auditor.audit()).accounts]).toEqual([1, 1]);
  await expect(auditor.audit()).rejects.toMatchObject({ code: 'rate-limited' });
});

describe('a responder cannot tell an audit from a check', () => {
  /** A world whose one responder notes what it sees of each query. */
  async function watched(policy = {}) {
    const world = await mixWorld({ sites: 2, policy: { queryBudget: 64, ...policy } }).start();
    const seen = [];
    world.sites[1].lie = ({ certificate, query }, honest, link) => {
      const admitted = readAdmission(world.directory.consortium, certificate.admission);
      const asker = world.replicas.findIndex((replica) => replica.link === link);
      seen.push({ asker, id: admitted.id, ageMs: ageOf(admitted), setSize: query.setSize });
      return honest();
    };
    return { ...world, seen };
  }

  test("by whether the query's id names the replica that asks", async () => {
    const { check, seen } = await watched();
    for (let count = 0; count < 16; count++) await check(FRESH);
    expect(seen.filter(({ asker, id }) => asker !== id.readUInt32BE() % 4).length).toBeGreaterThan(0);
  });

  test('by how long ago it was admitted, when requesters are far away', async () => {
    const { check, seen, replicas } = await watched();
    replicas[0].lie.run = (_call, honest) => sleep(800).then(() => honest());
    await check(FRESH, replicas[0]);
    await replicas[0].auditor.audit(ACCOUNT);
    expect(seen.map(({ ageMs }) => ageMs > 780)).toEqual([true, true]);
  });

  test.each([
    [1, 40],
    [2, 32],
  ])('by its set size under password rules %i, before or after the first check', async (passwordRules, usual) => {
    const { check, seen, replicas } = await watched({ passwordRules });
    await replicas[0].auditor.audit(ACCOUNT);
    await check(FRESH, replicas[0]);
    await replicas[0].auditor.audit(ACCOUNT);
    expect(seen.map(({ setSize }) => setSize)).toEqual([usual, 2, 2]);
  });
});

test('an audit that found a liar is not over while only f replicas accuse it', async () => {
  const { directory, replicas, sites } = await mixWorld().start();
  sites[2].lie = async (call) => matchEverything(directory.consortium, sites[2].identity, call);
  replicas[0].report = (bytes) => {
    const queryId = queryIdOf(directory.consortium.id, decode('Evidence', bytes).falseMatch.certificate.admission);
    for (const position of [0, 1, 2]) directory.order(replicas[0].identity, { accuse: { queryId, position } });
  };
  await expect(replicas[0].auditor.audit()).rejects.toThrow('the suspension');
});
