/** 1,000 first logins at once on a local cluster, and a known user's logins and a new user's sign-up meanwhile. */
import { setTimeout as sleep } from 'node:timers/promises';
import { TestMailbox } from '../cluster/local/test-mailbox.js';
import { loadSiteConfig } from '../src/client/config.js';
import { EntryReader } from '../src/client/entries/entry-reader.js';
import { DirectoryClient } from '../src/net/directory-client.js';
import { newPerson, runningCluster } from '../test/support/running-cluster.js';
import { millisecondsOf, quantile, rounded } from './spread.js';

const FIRST_LOGINS = 1000;
const QUIET_ROUNDS = 9;
const GIVE_UP_MS = 600_000;
const PASSWORD = 'violetharbor7';
const as = (user: string) => ({ user, address: 'verified' }) as const;

export async function measureBursts(progress: (text: string) => void) {
  const { cluster, sites, close } = await runningCluster({ sites: 2 });
  const [site, other] = sites;
  const mailbox = new TestMailbox(cluster, true, false);
  const directory = new DirectoryClient(loadSiteConfig(cluster.sites[0].config));
  const entries = new EntryReader(directory, new AbortController().signal);
  const login = () => site.loggedIn('known@example.org', PASSWORD, as('known'));
  let signUps = 0;
  /** From the call to the verdict, with a mailbox that confirms at once. */
  async function signUp(email: string) {
    signUps += 1;
    await site.checkLater(email, PASSWORD, as(email));
    while ((await site.lastCheck(email, as(email))).state === 'waiting') await sleep(10);
    if ((await site.lastCheck(email, as(email))).verdict !== 'reused') throw new Error('A check went wrong.');
  }
  try {
    // Both sites share this process's hashing, so the other one enrols everybody beforehand.
    const people = Array.from({ length: 3 * QUIET_ROUNDS }, newPerson);
    for (const email of people) await other.enroll(email, PASSWORD);
    const [quiet, busy] = [0, 1].map(() => ({ logins: [], signUps: [] }));
    const round = async (times) => {
      times.logins.push(await millisecondsOf(login));
      if (people.length > 0) times.signUps.push(await millisecondsOf(() => signUp(people.pop())));
    };
    await login();
    while (quiet.logins.length < QUIET_ROUNDS) await round(quiet);

    progress(`${FIRST_LOGINS} first logins`);
    const users = Array.from(
      { length: FIRST_LOGINS },
      (_, user) => [`user${user}@example.org`, as(`${user}`)] as const,
    );
    const start = performance.now();
    const calls = Promise.allSettled(users.map(([email, user]) => site.loggedIn(email, 'maple-otter-drum', user)));
    let listed = 0;
    while (listed < FIRST_LOGINS && performance.now() - start < GIVE_UP_MS) {
      await round(busy);
      await sleep(1000);
      listed = (await entries.count()) - 1 - signUps;
    }
    const secondsUntilListed = rounded((performance.now() - start) / 1000);
    const [results, views] = [
      await calls,
      await Promise.all(users.map(([email, user]) => site.lastCheck(email, user))),
    ];
    const ratio = (name: string) => rounded(quantile(busy[name], 0.5) / quantile(quiet[name], 0.5));
    return {
      secondsUntilListed,
      resolved: results.filter(({ status }) => status === 'fulfilled').length,
      stillHashing: results.filter(({ reason }) => reason?.stillHashing).length,
      notListed: FIRST_LOGINS - listed,
      notOffered: views.filter(({ state }) => state !== 'offered').length,
      quietLoginMs: rounded(quantile(quiet.logins, 0.5)),
      busyLoginOverQuiet: ratio('logins'),
      quietSignUpMs: rounded(quantile(quiet.signUps, 0.5)),
      busySignUpOverQuiet: ratio('signUps'),
      slowestSignUpOverQuiet: rounded(Math.max(...busy.signUps) / quantile(quiet.signUps, 0.5)),
    };
  } finally {
    directory.close();
    await mailbox.close();
    await close();
  }
}
