import { spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { Webhook } from 'standardwebhooks';
import { afterAll, beforeAll, expect, onTestFinished, test, vi } from 'vitest';
import { startLocalCluster } from '../../cluster/local/local-cluster.js';
import { loadSiteConfig } from '../../src/client/config.js';
import { connectSite, openSite } from '../../src/client/index.js';
import { packagePath } from '../../src/runtime/package-path.js';
import { installPackage, samples } from '../client/doc-samples.js';
import { answerMails, asking, mailsTo, reaches } from '../client/later-rig.js';
import { postgresFolder, startPostgres } from '../support/postgres.js';
import { requiredTool } from '../support/required-tool.js';
import { newPerson, QUICK_HASH } from '../support/running-cluster.js';
import { PATIENTLY, scratchFolder, succeeds } from './command-line.js';

const PASSWORD = 'linen-orchard-52';
const cwd = scratchFolder();
const mail = join(cwd, 'mail');
let cluster;
let other;

beforeAll(async () => {
  cluster = await startLocalCluster({ dir: cwd, sites: 5, policy: QUICK_HASH });
  other = await openSite({ config: cluster.sites[0].config });
});
afterAll(async () => {
  await other?.close();
  await cluster?.close();
});

function edited(site, change) {
  const { config } = cluster.sites[site];
  writeFileSync(config, change(readFileSync(config, 'utf8')));
  return config;
}

/** Nobody reads its standard error. */
async function runSidecar(config, env = {}) {
  const command = [packagePath('dist/src/cli/main.js'), 'site', 'run', '--config', config];
  const child = spawn(process.execPath, command, { env: { ...process.env, ...env } });
  onTestFinished(() => void child.kill('SIGKILL'));
  const [url] = /http\S+/.exec((await once(child.stdout, 'data')).toString());
  const { token } = loadSiteConfig(config).sidecar;
  const get = async (path, headers = {}) => {
    const response = await fetch(url + path, { headers });
    return [response.status, await response.text()];
  };
  return { child, url, token, get, site: await connectSite({ url, token }) };
}

async function confirmed(site, email, user) {
  await answerMails(mail, email, { action: 'confirm', code: (await asking(site, email, { user })).code });
}

test('a receiver that is down delays no check and shows in health, and gets the event after kill -9', async () => {
  const secret = `whsec_${randomBytes(24).toString('base64')}`;
  const taken = [];
  let isUp = false;
  const receiver = createServer(async (request, response) => {
    if (!isUp) return void request.destroy();
    taken.push(new Webhook(secret).verify(await text(request), request.headers));
    response.end();
  });
  await once(receiver.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void receiver.close().closeAllConnections());
  const section = `[sidecar.webhook]\nurl = "http://127.0.0.1:${receiver.address().port}"\nsecret = { command = ["echo", "${secret}"] }`;
  const config = edited(1, (toml) => `${toml}\n${section}\n`);
  const { site, child, get } = await runSidecar(config);
  const email = newPerson();
  await other.enroll(email, PASSWORD);
  await site.checkLater(email, PASSWORD, { user: 'dana' });
  await confirmed(site, email, 'dana');
  await reaches(site, email, { state: 'done', verdict: 'reused' }, { user: 'dana' });
  await expect
    .poll(() => site.health(), PATIENTLY)
    .toEqual({ ready: true, problems: [expect.stringContaining('webhook')] });
  expect(await get('/readyz')).toEqual([200, 'ready\n']);
  const metrics = await site.metrics();
  expect(metrics).toContain('unalike_site_problem{kind="webhook"} 1');
  const named = readFileSync(packagePath('cluster/deploy/site-alerts.yaml'), 'utf8').match(/unalike_\w+/g);
  expect(named.filter((name) => !metrics.includes(`# TYPE ${name} `))).toEqual([]);

  const report = async (...flags) =>
    JSON.parse(await succeeds(['site', 'report', '--config', config, '--json', ...flags]));
  const [{ events }, counts, flagged] = [await site.events(), await site.report(), await site.flagged()];
  expect([await report(), counts.reused]).toEqual([counts, 1]);
  child.kill('SIGKILL');
  await once(child, 'exit');
  expect(await report('--flagged')).toEqual(flagged);
  isUp = true;
  await runSidecar(config);
  await expect.poll(() => taken, PATIENTLY).toEqual(events);
});

test('a sidecar outlives the signals of log rotation and a log that nobody reads, and still stops', async () => {
  const { child, url, get } = await runSidecar(
    edited(2, (toml) => toml.replace('[sidecar]', '[sidecar]\nlog_level = "debug"')),
  );
  for (const signal of ['SIGHUP', 'SIGUSR1', 'SIGUSR2']) child.kill(signal);
  const call = () => fetch(`${url}/v1/site`, { method: 'POST' }).then((response) => response.arrayBuffer());
  while (/dropped_log_lines_total 0\n/.test((await get('/metrics'))[1])) {
    await Promise.all(
      Array.from({ length: 8 }, async () => {
        for (let count = 0; count < 100; count++) await call();
      }),
    );
  }
  expect((await get('/metrics'))[1]).toMatch(/dropped_log_lines_total [1-9]/);
  child.kill('SIGTERM');
  expect(await once(child, 'exit')).toEqual([0, null]);
  expect(await text(child.stderr)).not.toContain('Debugger');
});

test.runIf(requiredTool('PostgreSQL', postgresFolder, 'readiness'))(
  '/readyz follows a database that stops or turns read-only',
  async () => {
    const postgres = await startPostgres();
    onTestFinished(() => postgres.close());
    vi.stubEnv('DATABASE', postgres.url);
    onTestFinished(() => void vi.unstubAllEnvs());
    const store = '[store]\nkind = "postgres"\nurl = { env = "DATABASE" }';
    const { get, token } = await runSidecar(
      edited(3, (toml) => toml.replace(/^path = .*\n/m, '').replace('[store]', store)),
    );
    const told = () => get('/readyz', { authorization: `Bearer ${token}` });
    await expect.poll(() => get('/readyz'), PATIENTLY).toEqual([200, 'ready\n']);
    await postgres.stop();
    expect(await get('/readyz')).toEqual([503, 'not ready\n']);
    expect([(await get('/healthz'))[0], (await get('/metrics'))[1]]).toEqual([
      200,
      expect.stringContaining('unalike_site_ready 0'),
    ]);
    await postgres.start('-c', 'default_transaction_read_only=on');
    await expect.poll(told, PATIENTLY).toEqual([503, expect.stringContaining('read-only')]);
    await postgres.stop();
    await postgres.start();
    await expect.poll(told, PATIENTLY).toEqual([200, 'ready\n']);
  },
);

test("the rollout page's samples watch, then warn, and then require a change", async () => {
  installPackage(cwd);
  writeFileSync(join(cwd, 'rollout.mjs'), samples('rollout.md', 'js').join('\n'));
  const rollout = await import(join(cwd, 'rollout.mjs'));
  const site = await openSite({ config: cluster.sites[4].config });
  onTestFinished(() => site.close());
  const user = { id: '1042', email: newPerson(), isVerified: true };
  await other.enroll(user.email, PASSWORD);
  const shown = (stage, now = undefined) => rollout.whatToShow(site, user, stage, now);

  await rollout.afterLogin(site, user, PASSWORD);
  expect([await shown('enrol'), await shown('watch')]).toEqual([{ show: 'nothing' }, { show: 'offer' }]);
  expect([await rollout.progress(site, 4), await mailsTo(mail, user.email)]).toEqual([
    { enrolled: 0.25, reused: 0, unknown: 0 },
    [],
  ]);
  expect(await rollout.supportAnswer(site, user)).toContain('button');
  await rollout.accept(site, user);
  await expect.poll(() => shown('watch'), PATIENTLY).toMatchObject({ show: 'code', to: user.email });
  await expect.poll(() => rollout.supportAnswer(site, user), PATIENTLY).toContain('spam');
  await confirmed(site, user.email, user.id);
  await reaches(site, user.email, { state: 'done', verdict: 'reused' }, { user: user.id });

  const later = Date.now() + 15 * 86_400_000;
  const pages = [
    await shown('watch'),
    await shown('warn', later),
    await shown('require'),
    await shown('require', later),
  ];
  expect(pages.map(({ show }) => show)).toEqual(['nothing', 'warning', 'warning', 'change-password']);
  expect(await rollout.progress(site, 4)).toMatchObject({ reused: 1 });
  await rollout.afterNewPassword(site, user, 'granite-heron-flute');
  expect((await shown('require', later)).show).not.toMatch(/warning|change/);
});
