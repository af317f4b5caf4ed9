import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { postToLink } from '../../cluster/local/mail-reader.js';
import { PATIENTLY, succeeds, unalike } from '../ops/command-line.js';
import { asOperator } from '../ops/enact.js';
import { signUp } from '../ops/sign-up.js';
import { aboutOf, fixture, runRecorded, setClock } from './recorded.js';

const HELD = 'maple-signal-64';
const FRESH = 'granite-heron-flute';

/** A minute after the recording stopped, so that its consents are alive. */
function justAfter(name: string) {
  const about = aboutOf(name);
  setClock(Date.parse(about.stoppedAt) + 60_000);
  return about;
}

async function statusIn(cwd: string) {
  return JSON.parse((await unalike(['status', ...asOperator(1), '--json'], { cwd })).stdout);
}

/** The person opens the links that the earlier release mailed, and the site goes on from its handle. */
async function confirmRecorded({ linkOf }, site, { handle, code, mails }) {
  const consent = await site.resumeConsent(handle);
  expect((await consent.status()).state).toBe('pending');
  for (const mail of mails) expect((await postToLink(linkOf(mail), { action: 'confirm', code })).ok).toBe(true);
  await consent.granted();
  return consent;
}

test("release 1's first fixture gives a verdict under today's protocol", async () => {
  const { cluster, open } = await runRecorded('format-1');
  const [site] = await Promise.all(['site-1', 'site-2'].map(open));
  expect(await cluster.status('replica-1')).toMatchObject({ epoch: 2 });
  expect((await signUp(cluster, site, 'pat@example.com', HELD)).result).toEqual({
    verdict: 'reused',
    asked: 1,
    answered: 1,
  });
});

test.each(['format-2/release-1', 'format-2/protocol-1'])(
  'the consortium in %s leaves protocol 1, with its entries, consents, links, suspensions and evidence',
  async (name) => {
    const about = justAfter(name);
    const world = await runRecorded(name);
    const { cluster, dir, open } = world;
    const [site] = await Promise.all(['site-1', 'site-2'].map(open));
    const suspendedSites = about.suspended.map((each) => each.site);
    expect(await statusIn(dir)).toMatchObject({ protocol: 3, epoch: 1, healthy: true, suspendedSites });

    const granted = await site.resumeConsent(about.granted.handle);
    expect(await granted.status()).toMatchObject({ state: 'granted', queriesLeft: about.granted.queriesLeft });
    expect(await granted.check(FRESH)).toEqual({ verdict: 'fresh', asked: 1, answered: 1 });
    expect((await (await confirmRecorded(world, site, about.pending)).check(HELD)).verdict).toBe('reused');
    expect((await signUp(cluster, site, about.enrolled.at(-1).email, HELD)).result.verdict).toBe('reused');
    const onlyHolderIsSuspended = await signUp(cluster, site, about.suspended.at(-1).email, HELD);
    expect(onlyHolderIsSuspended.result).toEqual({ verdict: 'unknown', asked: 1, answered: 0 });
    expect(await succeeds(['evidence', 'list', ...asOperator(1)], { cwd: dir })).toContain(
      `${suspendedSites.at(-1)} answered "match"`,
    );
  },
);

test("release 2's consortium upgrades without one replica, which follows later, and keeps all that it had", async () => {
  const about = justAfter('format-2');
  const world = await runRecorded('format-2', { unstarted: ['replica-2'] });
  const { cluster, dir, open, linkOf } = world;
  await cluster.startReplica('replica-2');
  await cluster.ready();
  const [shop, , asker, unlisted] = await Promise.all(['site-1', 'site-3', 'site-4', 'site-7'].map(open));
  expect(await statusIn(dir)).toMatchObject({ protocol: 3, epoch: 2, suspendedSites: ['site-5', 'site-6'] });

  expect((await (await confirmRecorded(world, asker, about.pending)).check(HELD)).verdict).toBe('reused');
  for (const email of ['late@example.org', 'unlisted@example.org', 'enrolled-1@example.org']) {
    expect((await signUp(cluster, asker, email, HELD)).result.verdict, email).toBe('reused');
  }
  for (const { email, stopped, notices } of about.standing) {
    const ask = () => unlisted.requestConsent(email, { address: 'verified' });
    const consent = await ask();
    expect((await consent.status()).by, email).toBe(stopped ? undefined : 'standing');
    if (stopped) continue;
    expect((await consent.check(FRESH)).verdict).toBe('fresh');
    await postToLink(linkOf(notices[0]), { action: 'stop' });
    expect((await (await ask()).status()).state).toBe('pending');
  }

  const waiting = about.checks.filter(({ site, mails }) => site === 'site-1' && mails);
  expect(waiting).toHaveLength(2);
  for (const { email, lastCheck, mails, verdictOnceConfirmed } of waiting) {
    expect(await shop.lastCheck(email)).toMatchObject({ state: 'waiting', code: lastCheck.code });
    for (const mail of mails) await postToLink(linkOf(mail), { action: 'confirm', code: lastCheck.code });
    await expect
      .poll(() => shop.lastCheck(email), PATIENTLY)
      .toMatchObject({ state: 'done', verdict: verdictOnceConfirmed });
  }
});

test("release 2's backup is restored into today's protocol, with its entries and without its consents", async () => {
  justAfter('format-2');
  async function prepare(cwd) {
    for (const number of [1, 2, 3, 4]) {
      rmSync(join(cwd, `replica-${number}`, 'data'), { recursive: true });
      await succeeds(['replica', 'restore', ...asOperator(number), '--from', fixture('format-2/replica.backup')], {
        cwd,
      });
    }
  }
  const { cluster, dir, open } = await runRecorded('format-2', { prepare });
  const [, asker] = await Promise.all(['site-3', 'site-4', 'site-7'].map(open));
  expect(await statusIn(dir)).toMatchObject({ protocol: 3, epoch: 2, suspendedSites: ['site-5'] });
  const consent = await asker.requestConsent('standing@example.org', { address: 'verified' });
  expect((await consent.status()).state).toBe('pending');
  expect((await signUp(cluster, asker, 'reused-1@example.org', HELD)).result.verdict).toBe('reused');
});
