import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { TestMailbox } from '../../cluster/local/test-mailbox.js';
import { CheckSteps } from '../../src/client/later/check-steps.js';
import { Requester } from '../../src/client/requester/requester.js';
import { DirectoryClient } from '../../src/net/directory-client.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { PATIENTLY } from '../ops/command-line.js';
import { newPerson, QUICK_HASH, runningCluster } from '../support/running-cluster.js';
import { answerMails, asking, mailsTo, reaches } from './later-rig.js';

const ADA = 'ada@example.org';
const OWN = 'marigold2024';
const userOf = (email) => ({ user: email, address: 'verified' });

let [world, mailbox, first, second] = [];
beforeAll(async () => {
  world = await runningCluster({ sites: 2, policy: QUICK_HASH });
  mailbox = new TestMailbox(world.cluster, false, false);
  [first, second] = world.sites;
});
afterAll(() => mailbox.close().finally(() => world.close()));

function spyOn(prototype, name) {
  const spy = vi.spyOn(prototype, name);
  onTestFinished(() => spy.mockRestore());
  return spy;
}
const mailed = (site, email, count) =>
  expect.poll(() => site.lastCheck(email, userOf(email)), PATIENTLY).toHaveProperty('mailed', count);

test('one confirmation at the first site serves later checks at the next, until it is stopped', async () => {
  await first.checkLater(ADA, 'marigold2024');
  expect(await asking(first, ADA)).toHaveProperty('standingMailto');
  await mailbox.confirm(ADA, true);
  await reaches(first, ADA, { state: 'done', verdict: 'fresh' });

  expect(await second.checkLater(ADA, 'M4rigold#7', { address: 'verified' })).not.toHaveProperty('code');
  await reaches(second, ADA, { state: 'done', verdict: 'reused' });

  await mailbox.stop(ADA);
  await second.checkLater(ADA, 'granite-heron-flute', { address: 'verified' });
  await asking(second, ADA);
  await mailbox.confirm(ADA);
  await reaches(second, ADA, { state: 'done', verdict: 'fresh' });
});

test('a check that waits at one site uses a standing consent that is then given at another', async () => {
  const email = newPerson();
  for (const site of [first, second]) {
    await site.checkLater(email, OWN, userOf(email));
    await mailed(site, email, 2);
  }
  await mailbox.confirm(email, true);
  for (const site of [first, second]) await reaches(site, email, { state: 'done', verdict: 'reused' }, userOf(email));
});

test('a check waits for a holder that is away, and ends with its answer and no more mail', async () => {
  const email = newPerson();
  await second.enroll(email, OWN);
  await second.close();
  const events = spyOn(CheckSteps.prototype, 'store');
  await first.checkLater(email, OWN, userOf(email));
  await mailed(first, email, 2);
  await mailbox.confirm(email);
  await expect.poll(() => events.mock.calls.map(([, { kind }]) => kind), PATIENTLY).toContain('postponed');
  expect(await first.lastCheck(email, userOf(email))).toEqual({ state: 'waiting' });
  await world.reopen(1);
  second = world.sites[1];
  await reaches(first, email, { state: 'done', verdict: 'reused' }, userOf(email));
  expect(await mailsTo(world.mail, email)).toHaveLength(2);
});

test('waiting orders nothing, and asking again sends more mails for the same code', async () => {
  const email = newPerson();
  await first.checkLater(email, OWN, userOf(email));
  await mailed(first, email, 2);
  const { code } = await first.lastCheck(email, userOf(email));
  const [orders, reads] = [spyOn(DirectoryClient.prototype, 'order'), spyOn(Requester.prototype, 'progress')];
  expect(await first.loggedIn(email, OWN, userOf(email))).toMatchObject({ code, mailed: 2 });
  await expect
    .poll(() => reads.mock.settledResults.filter(({ type }) => type === 'fulfilled'), PATIENTLY)
    .not.toEqual([]);
  expect(orders.mock.calls.filter(([operation]) => !operation.addEntry)).toEqual([]);

  for (const _ of ['heeded', 'too soon']) expect(await first.askNow(email, userOf(email))).toMatchObject({ code });
  await mailed(first, email, 4);
  await first.cancelCheck(email, userOf(email));
});

test.each(['remove', 'cancelCheck'])('%s ends the links, and the next consent is the one to confirm', async (call) => {
  const email = newPerson();
  await first.checkLater(email, OWN, userOf(email));
  await mailed(first, email, 2);
  await first[call](email, userOf(email));
  for (const { link } of await mailsTo(world.mail, email)) {
    await expect.poll(async () => (await fetch(link)).text(), PATIENTLY).toContain('This request has ended');
  }
  await first.checkLater(email, OWN, userOf(email));
  await mailbox.confirm(email);
  await reaches(first, email, { state: 'done', verdict: 'fresh' }, userOf(email));
});

test('a site that could not store its consent gets the same one again, so the first mails take its code', async () => {
  const email = newPerson();
  const { store } = CheckSteps.prototype;
  let failures = 0;
  spyOn(CheckSteps.prototype, 'store').mockImplementation(function (id, event, ...rest) {
    if (event.kind === 'requested' && failures++ === 0) throw new UnalikeError('store-failure', 'The server crashed.');
    return store.call(this, id, event, ...rest);
  });
  await first.checkLater(email, OWN, userOf(email));
  const { code } = await asking(first, email, userOf(email));
  await answerMails(world.mail, email, { action: 'confirm', code });
  await reaches(first, email, { state: 'done', verdict: 'fresh' }, userOf(email));
  expect([failures, (await mailsTo(world.mail, email)).length]).toEqual([2, 2]);
});
