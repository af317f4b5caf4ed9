// Starts a throw-away consortium, two member sites and a mailbox, all on loopback. Run it with `npm run example`.
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { serve } from '@hono/node-server';
import { createTransport } from 'nodemailer';
import { openSite } from 'unalike';
import { freePort } from '../../dist/cluster/local/free-ports.js';
import { startLocalCluster } from '../../dist/cluster/local/local-cluster.js';
import { mailboxApp } from './mailbox.js';
import { shopApp } from './shop.js';

const CUSTOMER = 'olga@example.org';
const SHOPS = [
  { title: 'Fern Books', theme: 'fern', customer: { email: CUSTOMER, password: 'marigold2024' } },
  { title: 'Plum Records', theme: 'plum', customer: { email: CUSTOMER, password: 'Marigold2025' } },
];
const [FERN, PLUM] = SHOPS.map(({ title }) => title);
const STEPS = {
  later: `1. Log in at both shops as ${CUSTOMER}. Each login page gives her password there. No mail leaves this machine.
2. At ${FERN}, press "Check my password", and allow this and later checks. The password is flagged.
3. At ${PLUM} the same button is now enough. The mailbox gets a notice, with a link that stops such checks.
4. Change her password at ${FERN}, and check again at ${PLUM}. The flag is gone.

You can also sign up with any address. "npm run example -- --block" makes forms wait for the check.`,
  block: `1. Sign up at ${FERN} with any address and "marigold2024", and confirm from the mailbox. No mail leaves this machine.
2. Sign up at ${PLUM} with the same address and "Marigold2025", and confirm. The password is refused.
3. Try an unlike password. It needs no new confirmation.`,
};

const stopping = new AbortController();
const stopped = once(stopping.signal, 'abort');
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => stopping.abort());
const cleanUps = [];

async function freeUrl() {
  return `http://127.0.0.1:${await freePort()}`;
}

async function serveAt(url, app) {
  const { hostname, port } = new URL(url);
  const server = serve({ fetch: app.fetch, hostname, port: Number(port), overrideGlobalObjects: false });
  await once(server, 'listening');
  cleanUps.push(() => server.close().closeAllConnections());
}

try {
  const mode = parseArgs({ options: { block: { type: 'boolean' } } }).values.block ? 'block' : 'later';
  console.log('Starting four replicas…');
  const dir = await mkdtemp(join(tmpdir(), 'unalike-example-'));
  cleanUps.push(() => rm(dir, { recursive: true, force: true }));
  const titles = SHOPS.map(({ title }) => title);
  const cluster = await startLocalCluster({ dir, sites: SHOPS.length, titles, signal: stopping.signal });
  cleanUps.push(() => cluster.close());

  const mailbox = { title: 'Mailbox', theme: 'mail', url: await freeUrl() };
  const shops = await Promise.all(SHOPS.map(async (shop) => ({ ...shop, url: await freeUrl() })));
  const mailer = createTransport({ host: '127.0.0.1', port: cluster.mail.port });
  const places = [...shops, mailbox];
  for (const [index, shop] of shops.entries()) {
    const site = await openSite({ config: cluster.sites[index].config });
    cleanUps.push(() => site.close());
    await serveAt(shop.url, await shopApp({ site, mode, shop, mailbox, places, mailer }));
  }
  await serveAt(mailbox.url, mailboxApp({ cluster, mailbox, places }));

  console.log(`
${places.map(({ title, url }) => `  ${title.padEnd(14)}${url}`).join('\n')}

${STEPS[mode]}

The example is ready. Ctrl-C stops it and deletes its files.`);
  await stopped;
} catch (error) {
  if (!stopping.signal.aborted) {
    console.error(error.message);
    process.exitCode = 1;
  }
} finally {
  for (const cleanUp of cleanUps.reverse()) await cleanUp();
}
