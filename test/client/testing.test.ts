/** `unalike/testing` brings about each state and error that docs/testing.md lists. */
import pg from 'pg';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startTestCluster } from '../../cluster/local/testing.js';
import { openSite } from '../../src/client/site.js';
import { PATIENTLY } from '../ops/command-line.js';
import { postgresFolder, startPostgres } from '../support/postgres.js';
import { requiredTool } from '../support/required-tool.js';
import { newPerson } from '../support/running-cluster.js';
import { asking, reaches } from './later-rig.js';

const PASSWORD = 'marigold2024';
const hasPostgres = requiredTool('PostgreSQL', postgresFolder, 'a test cluster on PostgreSQL');
const fails = (call, code) => expect(call).rejects.toMatchObject({ code });

let [postgres, cluster, mine, other] = [];
beforeAll(async () => {
  postgres = hasPostgres ? await startPostgres() : undefined;
  const policy = { patienceSeconds: 0, queryBudget: 1, consentsPerHour: 1 };
  cluster = await startTestCluster({ autoConfirm: false, policy, postgres: postgres?.url, timeoutMs: 10_000 });
  [mine, other] = await Promise.all([1, 2].map((site) => openSite({ config: cluster.config(site) })));
});
afterAll(async () => {
  await Promise.all([mine?.close(), other?.close()]);
  await cluster?.close().catch(() => {});
  await postgres?.close();
});

test('a policy that is not valid is refused by its key', async () => {
  await expect(startTestCluster({ policy: { query_budget: 1 } })).rejects.toThrow(/query_budget/);
  await expect(startTestCluster({ policy: { queryBudget: 0 } })).rejects.toThrow(/queryBudget/);
});

test('a later check and a consent expire at a word', async () => {
  const [later, now] = [newPerson(), newPerson()];
  await mine.checkLater(later, PASSWORD);
  await asking(mine, later);
  await cluster.expire(later);
  await reaches(mine, later, { state: 'expired' });

  const consent = await mine.requestConsent(now);
  await fails(consent.check(PASSWORD), 'consent-pending');
  await cluster.expire(now);
  await fails(consent.granted(), 'consent-expired');
});

test("the policy's limits are a few calls away", async () => {
  const email = newPerson();
  const consent = await mine.requestConsent(email);
  await cluster.confirm(email);
  await consent.granted();
  await fails(consent.canary(PASSWORD), 'canary-failed');
  await fails(consent.check('granite-heron-flute'), 'budget-spent');
  await fails(mine.requestConsent(email), 'rate-limited');
});

test('a closed member gives unknown, and cannot open without its store', async () => {
  const email = newPerson();
  await other.enroll(email, PASSWORD);
  await other.close();
  await mine.checkLater(email, PASSWORD);
  await cluster.confirm(email);
  await reaches(mine, email, { state: 'done', verdict: 'unknown' });
  await cluster.loseStore(2);
  await fails(openSite({ config: cluster.config(2) }), 'store-failure');
  expect(await mine.lastCheck(email)).toMatchObject({ state: 'done' });
});

test('the directory goes down and comes back, and then expels a member', async () => {
  const codeOfRequest = () =>
    mine.requestConsent(newPerson()).then(
      () => 'none',
      ({ code }) => code,
    );
  await cluster.stopDirectory();
  expect(await codeOfRequest()).toBe('unavailable');
  await cluster.startDirectory();
  await expect.poll(codeOfRequest, PATIENTLY).toBe('none');
  await cluster.expel(1);
  await expect.poll(codeOfRequest, PATIENTLY).toBe('unauthorized');
});

test.runIf(hasPostgres)('closing the cluster drops its tables', async () => {
  const client = new pg.Client(postgres.url);
  await client.connect();
  const count = async () => (await client.query("SELECT 1 FROM pg_tables WHERE tablename LIKE 'unalike%'")).rowCount;
  const before = await count();
  await mine.close();
  await cluster.close();
  const after = await count().finally(() => client.end());
  expect([before > 0, after]).toEqual([true, 0]);
});
