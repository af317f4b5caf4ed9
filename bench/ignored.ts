/** What checks cost while people ignore their mail. UNALIKE_BENCH_IGNORED sets how many wait. */
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { mailNames } from '../cluster/local/mail-reader.js';
import { TestMailbox } from '../cluster/local/test-mailbox.js';
import { newPerson, QUICK_HASH, runningCluster } from '../test/support/running-cluster.js';
import { millisecondsOf, quantile, rounded } from './spread.js';

const IGNORED = Number(process.env.UNALIKE_BENCH_IGNORED ?? 10_000);
const AT_ONCE = 25;
const ROUNDS = 15;
const SETTLE_MS = 30_000;
const WATCH_MS = 60_000;
const PASSWORD = 'violetharbor7';
const as = (user: string) => ({ user, address: 'verified' }) as const;

/** From the call to the verdict, with a mailbox that confirms at once. */
async function timeOfCheck({ cluster, sites: [site, other] }) {
  const email = newPerson();
  await other.enroll(email, PASSWORD);
  const mailbox = new TestMailbox(cluster, true, false);
  return millisecondsOf(async () => {
    await site.checkLater(email, PASSWORD, as(email));
    while ((await site.lastCheck(email, as(email))).state === 'waiting') await sleep(10);
    if ((await site.lastCheck(email, as(email))).verdict !== 'reused') throw new Error('A check went wrong.');
  }).finally(() => mailbox.close());
}

async function dropMails({ mail }, count: number) {
  while ((await mailNames(mail)).length < count) await sleep(100);
  for (const name of await mailNames(mail)) rmSync(join(mail, name));
}

/** Two clusters take turns, so that a busy moment slows them alike. Audits are off, since each is ordered. */
export async function measureIgnored(progress: (text: string) => void) {
  const options = { sites: 2, policy: { ...QUICK_HASH, auditsPerHour: 0 } };
  const [quiet, busy] = [await runningCluster(options), await runningCluster(options)];
  try {
    for (let started = 0; started < IGNORED; started += AT_ONCE) {
      if (started % 1000 === 0) progress(`${started} of ${IGNORED} checks wait`);
      const people = Array.from({ length: AT_ONCE }, newPerson);
      await Promise.all(people.map((email) => busy.sites[0].checkLater(email, PASSWORD, { user: email })));
      await dropMails(busy, 2 * AT_ONCE);
    }
    await sleep(SETTLE_MS);
    const executed = async () => (await busy.cluster.status('replica-1')).executed;
    const before = await executed();
    await sleep(WATCH_MS);
    const orderedWhileWaiting = (await executed()) - before;

    const times = [[], []];
    for (let round = 0; round < ROUNDS; round++) {
      for (const [index, world] of [quiet, busy].entries()) {
        times[index].push(await timeOfCheck(world));
        await dropMails(world, 0);
      }
    }
    const [quietMs, busyMs] = times.map((each) => quantile(each, 0.5));
    return {
      ignored: IGNORED,
      orderedWhileWaiting,
      quietCheckMs: rounded(quietMs),
      checkOverQuiet: rounded(busyMs / quietMs),
    };
  } finally {
    await Promise.all([quiet.close(), busy.close()]);
  }
}
