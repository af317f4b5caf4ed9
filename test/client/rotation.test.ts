import { readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { loadSiteConfig } from '../../src/client/config.js';
import { personOf } from '../../src/client/later/person.js';
import { UserRows } from '../../src/client/later/user-rows.js';
import { openSite } from '../../src/client/site.js';
import { ownerOf } from '../../src/client/store/header.js';
import { Store } from '../../src/client/store/store.js';
import { PATIENTLY, succeeds } from '../ops/command-line.js';
import { enact } from '../ops/enact.js';
import { newPerson, QUICK_HASH, runningCluster } from '../support/running-cluster.js';
import { answerMails, asking, mailsTo, reaches } from './later-rig.js';
import { failure } from './sets-rig.js';

const PASSWORD = 'linen-orchard-52';
const [ROTATING, OTHER, AWAY, STALE, EXPELLED] = [0, 1, 2, 3, 4];
const USER = { user: 'one' };
const [confirming, postponed] = [newPerson(), newPerson()];
let world;
let cwd;

beforeAll(async () => {
  world = await runningCluster({
    sites: 5,
    policy: { ...QUICK_HASH, consentsPerHour: 1000, accountConsentsPerHour: 4000 },
  });
  cwd = dirname(world.mail);
});
afterAll(() => world?.close());

const configOf = (site) => world.cluster.sites[site].config;
const gauge = async (site, name) =>
  Number(
    (await site.metrics())
      .split('\n')
      .find((line) => line.startsWith(`unalike_site_${name} `))
      ?.split(' ')[1],
  );

async function newCard(site) {
  const [key, card] = ['new.key', 'new.json'].map((name) => join(dirname(configOf(site)), name));
  await succeeds(['card', '--config', configOf(site), '--new-key', key, '--out', card], { cwd });
  return card;
}

function setKeys(site, lines) {
  const text = readFileSync(configOf(site), 'utf8');
  writeFileSync(configOf(site), text.replace(/^key = .*\n(old_keys = .*\n)?/m, `${lines.join('\n')}\n`));
}

/** Reads it from the store of a site that is closed. */
async function phaseOf(site, email, { user }) {
  const config = loadSiteConfig(configOf(site));
  const store = await Store.open(config.store, ownerOf(config));
  const { id } = personOf(config.consortium.id, store.ids, email, user);
  return (await new UserRows(store).read(id).finally(() => store.close())).state.checks[0].phase;
}

test('a key rotates with no failed call, no new mail and no second query, and a site left behind says why', async () => {
  const { sites, mail } = world;
  const held = newPerson();
  await expect.poll(() => sites[ROTATING].health(), PATIENTLY).toEqual({ ready: true, problems: [] });
  await Promise.all([
    sites[ROTATING].enroll(held, PASSWORD),
    sites[OTHER].enroll(confirming, PASSWORD),
    sites[AWAY].enroll(postponed, PASSWORD),
    sites[EXPELLED].enroll('leaving@example.org', PASSWORD),
  ]);
  const cards = await Promise.all([ROTATING, STALE].map(newCard));
  await sites[AWAY].close();
  await sites[ROTATING].checkLater(confirming, PASSWORD, USER);
  await sites[ROTATING].checkLater(postponed, PASSWORD, { user: 'two' });
  const { code } = await asking(sites[ROTATING], confirming, USER);
  const other = await asking(sites[ROTATING], postponed, { user: 'two' });
  await answerMails(mail, postponed, { action: 'confirm', code: other.code });
  const waited = () => gauge(sites[ROTATING], 'oldest_waiting_check_seconds{waits_for="member"}');
  await expect.poll(waited, PATIENTLY).toBeGreaterThan(0);

  await sites[ROTATING].close();
  const { handle, name } = await phaseOf(ROTATING, postponed, { user: 'two' });
  expect(name).toBe('postponed');
  setKeys(ROTATING, ['key = { file = "new.key" }', 'old_keys = [{ command = ["cat", "site.key"] }]']);
  await world.reopen(ROTATING);
  const logger = { info: vi.fn(), warn: vi.fn(), error: vi.fn() };
  await sites[STALE].close();
  sites[STALE] = await openSite({ config: configOf(STALE), logger });
  const warnings = vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  onTestFinished(() => warnings.mockRestore());

  let isEnacted = false;
  const during = async (work) => {
    for (let after = 0; after < 3; after += Number(isEnacted)) await work();
  };
  let [consent, rounds] = [undefined, 0];
  await Promise.all([
    enact(
      cwd,
      'rotate.json',
      [...cards.flatMap((card) => ['--rotate-site', card]), '--expel-site', 'site-5'],
      [1, 2, 3],
    ).finally(() => (isEnacted = true)),
    during(() => sites[ROTATING].enroll(newPerson(), PASSWORD)),
    during(async () => {
      if (rounds % 3 === 0) consent = await world.granted(sites[OTHER], held);
      expect(await consent.check(['otter-flute', 'granite-heron', 'copper-lantern'][rounds++ % 3])).toMatchObject({
        verdict: 'fresh',
        answered: 1,
      });
    }),
  ]);

  await expect.poll(() => sites[ROTATING].health(), PATIENTLY).toEqual({ ready: true, problems: [] });
  // The consortium file is still the first one, which names the old key.
  await world.reopen(ROTATING);
  await world.reopen(AWAY);
  await succeeds(['status', '--config', configOf(ROTATING)], { cwd });
  expect(await asking(sites[ROTATING], confirming, USER)).toMatchObject({ code });
  await answerMails(mail, confirming, { action: 'confirm', code });
  await reaches(sites[ROTATING], confirming, { state: 'done', verdict: 'reused' }, USER);
  await reaches(sites[ROTATING], postponed, { state: 'done', verdict: 'reused' }, { user: 'two' });
  const { queryBudget } = loadSiteConfig(configOf(ROTATING)).consortium.current.policy;
  expect(await (await sites[ROTATING].resumeConsent(handle)).status()).toMatchObject({ queriesLeft: queryBudget - 1 });
  for (const email of [confirming, postponed]) expect(await mailsTo(mail, email)).toHaveLength(2);
  expect(await waited()).toBe(0);

  expect(await sites[STALE].health()).toEqual({ ready: false, problems: [expect.stringContaining('another key')] });
  await sites[STALE].checkLater(newPerson(), PASSWORD);
  expect([await gauge(sites[STALE], 'ready'), await gauge(sites[STALE], 'connected_replicas')]).toEqual([0, 0]);
  expect(await gauge(sites[STALE], 'oldest_waiting_check_seconds{waits_for="directory"}')).toBeGreaterThan(0);
  await expect
    .poll(() => logger.error.mock.calls, PATIENTLY)
    .toEqual([[expect.stringMatching(/not ready.*another key/)]]);

  await expect(sites[EXPELLED].remove('leaving@example.org')).rejects.toMatchObject(
    failure('unauthorized', 'expelled'),
  );
  await expect
    .poll(() => warnings.mock.calls, PATIENTLY)
    .toEqual([[expect.stringContaining('expelled'), 'UnalikeWarning']]);
}, 300_000);

test('the old key can then go, and a site is ready for as long as a quorum of replicas runs', async () => {
  setKeys(ROTATING, ['key = { file = "new.key" }']);
  await world.reopen(ROTATING);
  const site = world.sites[ROTATING];
  await site.enroll(newPerson(), PASSWORD);
  await world.cluster.stopReplica('replica-4');
  await expect
    .poll(() => site.health(), PATIENTLY)
    .toEqual({ ready: true, problems: [expect.stringMatching(/^3 of 4.*Cannot reach/)] });
  await world.cluster.stopReplica('replica-3');
  await expect.poll(() => site.health(), PATIENTLY).toMatchObject({ ready: false });
  expect(await gauge(site, 'connected_replicas')).toBe(2);
});
