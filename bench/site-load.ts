/** What a site asks of PostgreSQL, and how much it hashes and holds: for planning a rollout. */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Registry } from 'prom-client';
import { startLocalCluster } from '../cluster/local/local-cluster.js';
import { mailNames, postToLink, readMail } from '../cluster/local/mail-reader.js';
import { loadSiteConfig } from '../src/client/config.js';
import { startSite } from '../src/client/site.js';
import { Connections } from '../src/client/store/postgres-connections.js';
import { startPostgres } from '../test/support/postgres.js';
import { COSTS } from './logins.js';
import { rounded } from './spread.js';

const USERS = 10;
const IDLE_MS = 10_000;
const PASSWORD = 'violetharbor7';

async function until(holds: () => Promise<unknown>) {
  while (!(await holds())) await sleep(100);
}

export async function measureSiteLoad(progress: (text: string) => void) {
  const dir = mkdtempSync(join(tmpdir(), 'unalike-bench-'));
  const [cluster, postgres] = await Promise.all([startLocalCluster({ dir, policy: COSTS.default }), startPostgres()]);
  const [mail, counts] = [join(dir, 'mail'), { reads: 0, writes: 0 }];
  const { rows } = Connections.prototype;
  Connections.prototype.rows = function (text, values) {
    counts[/^\s*SELECT/.test(text) ? 'reads' : 'writes'] += 1;
    return rows.call(this, text, values);
  };
  const config = loadSiteConfig(cluster.sites[0].config);
  const metrics = new Registry();
  const site = await startSite(
    {
      ...config,
      timeoutMs: 600_000,
      store: { ...config.store, kind: 'postgres', url: postgres.url, table: 'load' },
    },
    { metrics },
  );
  /** The benchmark's own waiting is not counted. */
  const peek = (email, given) => site.lastCheck(email, given).finally(() => counts.reads--);
  const now = () => ({ ...counts, at: performance.now(), cpu: process.cpuUsage() });
  let idle = { reads: 0, writes: 0, cpuMs: 0 };
  /** For each of `units`, less what the site does in that time anyway. */
  const cost = async (name: string, units: number, work: () => Promise<unknown>) => {
    progress(name);
    const before = now();
    await work();
    const [seconds, { user, system }] = [(performance.now() - before.at) / 1000, process.cpuUsage(before.cpu)];
    const spent = {
      reads: counts.reads - before.reads,
      writes: counts.writes - before.writes,
      cpuMs: (user + system) / 1000,
    };
    return Object.fromEntries(
      Object.entries(spent).map(([key, value]) => [key, rounded((value - idle[key] * seconds) / units)]),
    );
  };
  const each = (work) => async () => {
    for (let user = 0; user < USERS; user++)
      await work(`user${user}@example.org`, { user: `${user}`, address: 'verified' });
    await until(async () =>
      /^unalike_site_unfilled_sets 0$/m.test(await metrics.getSingleMetricAsString('unalike_site_unfilled_sets')),
    );
  };
  try {
    await sleep(IDLE_MS / 2);
    idle = await cost('an idle second', IDLE_MS / 1000, () => sleep(IDLE_MS));
    const login = each((email, given) => site.loggedIn(email, PASSWORD, given));
    const firstLogin = await cost('first logins', USERS, login);
    const laterLogin = await cost('later logins', USERS, login);
    const page = await cost(
      'pages',
      USERS,
      each((email, given) => site.lastCheck(email, given)),
    );
    const check = await cost(
      'checks',
      USERS,
      each(async (email, given) => {
        const earlier = new Set(await mailNames(mail));
        const sent = async () => (await mailNames(mail)).filter((name) => !earlier.has(name));
        await site.askNow(email, given);
        await until(async () => (await sent()).length >= 2 && (await peek(email, given)).code);
        const { code } = await peek(email, given);
        for (const name of await sent())
          await (await postToLink((await readMail(mail, name)).link, { action: 'confirm', code })).arrayBuffer();
        await until(async () => (await peek(email, given)).verdict);
      }),
    );
    const memory = {
      peakMb: Math.round(process.resourceUsage().maxRSS / 1024),
      afterMb: Math.round(process.memoryUsage.rss() / 2 ** 20),
    };
    return {
      idle,
      firstLogin,
      laterLogin,
      page,
      check,
      mailsPerCheck: (await mailNames(mail)).length / USERS,
      ...memory,
    };
  } finally {
    await site.close();
    await Promise.all([cluster.close(), postgres.close()]);
    rmSync(dir, { recursive: true, force: true });
  }
}
