import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { text } from 'node:stream/consumers';
import { Registry } from 'prom-client';
import { Webhook as Receiver } from 'standardwebhooks';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { sidecarConfigSchema } from '../../src/client/sidecar/config.js';
import { Webhook } from '../../src/client/sidecar/webhook.js';
import { Store } from '../../src/client/store/store.js';
import { postgresFolder } from '../support/postgres.js';
import { requiredTool } from '../support/required-tool.js';
import { addEvent, readEvents, skipDays } from './events-contract.js';
import { sharedPostgres } from './postgres-rig.js';
import { levelConfig, OWNER } from './sets-rig.js';
import { SOON } from './users-rig.js';

const [SECRET, OLD_SECRET] = [0, 1].map(() => `whsec_${randomBytes(32).toString('base64')}`);

function sectionWith(webhook) {
  vi.stubEnv('TOKEN', 't'.repeat(32)).stubEnv('SECRET', SECRET).stubEnv('OLD', OLD_SECRET).stubEnv('WEAK', 'hunter2');
  const section = sidecarConfigSchema('.').safeParse({ token: { env: 'TOKEN' }, webhook });
  vi.unstubAllEnvs();
  return section;
}

/** It gives each of `replies` once, and then `status`. */
async function startReceiver(replies = []) {
  const receiver = { posts: [], taken: [], status: 204, url: '' };
  const server = createServer(async (request, response) => {
    const body = await text(request);
    const [event, again] = [SECRET, OLD_SECRET].map((secret) => new Receiver(secret).verify(body, request.headers));
    expect([again, request.headers['webhook-id']]).toEqual([event, event.id]);
    const [status, headers] = replies.shift() ?? [receiver.status];
    receiver.posts.push({ path: request.url, at: Date.now(), user: event.user });
    if (status < 300) receiver.taken.push(event);
    response.writeHead(status, headers).end();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close().closeAllConnections());
  return Object.assign(receiver, { url: `http://127.0.0.1:${server.address().port}/hook` });
}

async function startWebhook(config, { url }) {
  const [store, stop, metrics] = [await Store.open(config, OWNER), new AbortController(), new Registry()];
  const log = { info: vi.fn(), warn: vi.fn(), error: vi.fn() };
  const section = sectionWith({ url, secret: { env: 'SECRET' }, old_secrets: [{ env: 'OLD' }] }).data.webhook;
  const webhook = new Webhook(section, {
    store,
    isShared: config.kind === 'postgres',
    closing: stop.signal,
    log,
    metrics,
  });
  let closed;
  const close = () => {
    stop.abort();
    closed ??= webhook.ended.then(() => store.close());
    return closed;
  };
  onTestFinished(close);
  const isCaughtUp = async () => (await store.header()).webhook?.cursor === (await readEvents(store)).next;
  return { store, webhook, metrics, log, close, caughtUp: () => vi.waitUntil(isCaughtUp, SOON) };
}

test('posts each event in order, follows no redirect, heeds Retry-After across a restart, and repeats none', async () => {
  const config = levelConfig();
  const receiver = await startReceiver([[200], [307, { location: '/elsewhere' }], [429, { 'retry-after': '3600' }]]);
  const first = await startWebhook(config, receiver);
  for (const user of ['a', 'ü"\n', 'removed', 'c']) await addEvent(first.store, user);
  await expect.poll(() => first.webhook.probe()?.text, SOON).toContain('status 429');
  expect(await first.metrics.metrics()).toMatch(/failures_total 2\n.*backlog_seconds (?!0\n)/s);
  await first.close();

  const second = await startWebhook(config, receiver);
  await second.store.events.forget(second.store.ids.ofUser('removed'));
  await expect.poll(() => second.webhook.probe()?.text, SOON).toContain('status 429');
  skipDays(1 / 24);
  await second.caughtUp();
  expect(receiver.taken).toEqual((await readEvents(second.store)).events);
  expect(receiver.posts.map(({ path, user }) => path + user)).toEqual(
    ['a', 'ü"\n', 'ü"\n', 'ü"\n', 'c'].map((user) => `/hook${user}`),
  );
  expect(receiver.posts[3].at).toBeGreaterThanOrEqual(receiver.posts[2].at + 3_600_000);
  await expect.poll(() => second.webhook.probe(), SOON).toBeUndefined();
});

test('still tries after days, and says so when it has lost an event to its age', async () => {
  const receiver = Object.assign(await startReceiver(), { status: 500 });
  const { store, log, webhook, caughtUp } = await startWebhook(levelConfig(), receiver);
  await caughtUp();
  await addEvent(store, 'lost');
  await expect.poll(() => webhook.probe(), SOON).toBeDefined();
  skipDays(29);
  await expect.poll(() => receiver.posts.at(-1).at, SOON).toBeGreaterThan(Date.now() - 86_400_000);
  await addEvent(store, 'kept');
  skipDays(2);
  await expect.poll(() => log.error.mock.calls, SOON).toEqual([[expect.stringContaining('missed events')]]);
  receiver.status = 200;
  await expect.poll(() => receiver.taken, SOON).toMatchObject([{ user: 'kept' }]);
});

test.each([
  [{ url: 'ftp://example.test/', secret: { env: 'SECRET' } }, 'https://'],
  [{ url: 'https://user:hunter2@example.test/', secret: { env: 'SECRET' } }, 'no user or password'],
  [{ url: 'https://example.test/', secret: { env: 'WEAK' } }, 'openssl rand'],
  [{ url: 'https://example.test/', secret: SECRET }, '{ file = "PATH" }'],
])('a mistake in the section is explained (%#)', (webhook, text) => {
  expect(sectionWith(webhook).error.issues[0].message).toContain(text);
});

describe.runIf(requiredTool('PostgreSQL', postgresFolder, 'a shared webhook'))('on PostgreSQL', () => {
  const { newConfig } = sharedPostgres();

  test('one sidecar posts at a time, and another goes on when it stops', async () => {
    const config = newConfig();
    const receiver = await startReceiver();
    const sidecars = await Promise.all([0, 1, 2].map(() => startWebhook(config, receiver)));
    while (sidecars.length > 0) {
      await Promise.all(sidecars.flatMap(({ store }) => ['a', 'b', 'c'].map((user) => addEvent(store, user))));
      await sidecars[0].caughtUp();
      expect(receiver.taken).toEqual((await readEvents(sidecars[0].store)).events);
      const { worker } = (await sidecars[0].store.header()).webhook;
      await sidecars
        .splice(
          sidecars.findIndex(({ webhook }) => webhook.worker === worker),
          1,
        )[0]
        .close();
    }
  });
});
