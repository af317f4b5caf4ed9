import { execFile } from 'node:child_process';
import { appendFileSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { startLocalCluster } from '../../cluster/local/local-cluster.js';
import { mailNames, postToLink, readMail } from '../../cluster/local/mail-reader.js';
import { loadSiteConfig } from '../../src/client/config.js';
import { connectSite, openSite, UnalikeError } from '../../src/client/index.js';
import { checkStore } from '../../src/operator/store-diagnosis.js';
import { writeCertificate } from '../consent/certificate.js';
import { fails, PATIENTLY, scratchFolder, startUnalike, succeeds } from '../ops/command-line.js';
import { requiredTool } from '../support/required-tool.js';
import { newPerson, QUICK_HASH } from '../support/running-cluster.js';
import { installPackage, samples } from './doc-samples.js';
import { recordExchanges } from './openapi-conformance.js';
import { failure } from './sets-rig.js';
import { siteContract } from './site-contract.js';

const run = promisify(execFile);
const project = scratchFolder();
const mail = join(project, 'cluster', 'mail');
const configOf = (site) => join(project, 'cluster', site, 'site.toml');
let cluster;
let other;

beforeAll(async () => {
  installPackage(project);
  cluster = await startLocalCluster({ dir: join(project, 'cluster'), sites: 4, policy: QUICK_HASH });
  other = await openSite({ config: configOf('site-3') });
});
afterAll(async () => {
  await other?.close();
  await cluster?.close();
});

async function startSidecarCommand(config) {
  const command = startUnalike(['site', 'run', '--config', config]);
  await vi.waitFor(
    () => expect(command.output.stdout, command.output.stderr).toMatch(/ready at https?:\S+\n/),
    PATIENTLY,
  );
  return { ...command, url: /https?:\S+/.exec(command.output.stdout)[0], token: loadSiteConfig(config).sidecar.token };
}

const openers = {
  openSite: async () => {
    const site = await openSite({ config: configOf('site-1') });
    return { site, stop: () => site.close() };
  },
  connectSite: async () => {
    const sidecar = await startSidecarCommand(configOf('site-1'));
    const site = await connectSite(sidecar);
    const stop = async () => {
      await site.close();
      const { code, stderr } = await sidecar.kill('SIGTERM');
      expect(code, stderr).toBe(0);
      expect(stderr).not.toMatch(/example\.org|violet/);
    };
    return { site, stop };
  },
};

describe.each(Object.keys(openers))('%s', (name) => {
  let opened;
  const open = async () => {
    await opened?.stop();
    opened = await openers[name]();
    return opened.site;
  };
  if (name === 'connectSite') beforeAll(recordExchanges);
  beforeAll(async () => void (await open()));
  afterAll(() => opened?.stop());
  siteContract(() => ({ site: opened.site, other, mail, reopen: open }));
});

test('a site that is opened again, as by a hot reload, is shared until each opener has closed it', async () => {
  const [config, email] = [configOf('site-2'), newPerson()];
  const copy = await import('../../dist/src/client/index.js');
  expect(copy.UnalikeError).not.toBe(UnalikeError);
  const [stale, latest] = [vi.fn(() => []), vi.fn(() => [])];
  const [first, second] = await Promise.all([1, 2].map(() => openSite({ config, similar: stale })));
  const reloaded = await copy.openSite({ config, similar: latest });
  await expect(reloaded.remove('dana')).rejects.toBeInstanceOf(copy.UnalikeError);

  const consent = await first.requestConsent(newPerson());
  const waiting = consent.granted().catch((error) => error);
  await Promise.all([first.close(), first.close(), second.close()]);
  expect(await waiting).toMatchObject(failure('closed'));
  await expect(first.lastCheck(email)).rejects.toMatchObject(failure('closed'));
  await reloaded.enroll(email, 'violetharbor7');
  expect([stale.mock.calls.length > 0, latest.mock.calls.length > 0]).toEqual([false, true]);

  // Other settings are another site, which cannot have the store.
  await expect(openSite({ config })).rejects.toThrow('is locked');
  const [, again] = await Promise.all([reloaded.close(), openSite({ config, similar: latest })]);
  await again.remove(email);
  await again.close();
  await (await openSite({ config })).close();
});

/** Does what a reader of the manual does by hand. */
async function confirmMailsTo(email, code) {
  const isTo = (name) => readFileSync(join(mail, name), 'latin1').includes(`To: ${email}`);
  const mailsTo = async () => (await mailNames(mail)).filter(isTo);
  await expect.poll(async () => (await mailsTo()).length, PATIENTLY).toBeGreaterThanOrEqual(2);
  for (const name of (await mailsTo()).slice(0, 2)) {
    const { link } = await readMail(mail, name);
    expect((await postToLink(link, { action: 'confirm', code })).ok).toBe(true);
  }
}

const hasCurl = await run('curl', ['--version']).catch(() => undefined);

test.runIf(requiredTool('curl', hasCurl, "the sidecar's walk-through"))(
  "the sidecar's curl walk-through prints what its page says",
  async () => {
    const sidecars = await Promise.all(['site-1', 'site-2'].map((site) => startSidecarCommand(configOf(site))));
    onTestFinished(async () => void (await Promise.all(sidecars.map((sidecar) => sidecar.kill('SIGTERM')))));
    const script = samples('sidecar.md', 'bash').join('');
    const { stdout } = await run('bash', ['-euo', 'pipefail', '-c', script], {
      cwd: project,
      env: { ...process.env, no_proxy: '127.0.0.1' },
    });
    expect(stdout.trim().split('\n')).toEqual([...script.matchAll(/^# → (.*)/gm)].map((match) => match[1]));
    expect(await (await fetch(`${sidecars[0].url}/metrics`)).text()).toContain(
      'unalike_site_verdicts_total{kind="check",verdict="known"} 2',
    );
    const metrics = async (token) =>
      (await fetch(`${sidecars[0].url}/metrics`, { headers: { authorization: `Bearer ${token}` } })).text();
    expect(await metrics('wrong')).not.toMatch(/verdict="(reused|fresh)"/);
    expect(await metrics(sidecars[0].token)).toContain('unalike_site_verdicts_total{kind="check",verdict="reused"} 1');
  },
);

test('a sidecar with TLS serves a client that trusts its certificate, and the doctor', async () => {
  const [config, { files }] = [join(dirname(configOf('site-2')), 'tls.toml'), await writeCertificate(project)];
  const tls = '[sidecar]\ntls = { certificate = "../../certificate.pem", key = "../../key.pem" }';
  writeFileSync(config, readFileSync(configOf('site-2'), 'utf8').replace('[sidecar]', tls));
  const { url, token, kill } = await startSidecarCommand(config);
  onTestFinished(() => kill('SIGTERM'));
  const env = { ...process.env, UNALIKE_URL: url, UNALIKE_TOKEN: token, NODE_EXTRA_CA_CERTS: files.certificate };
  writeFileSync(join(project, 'remote.mjs'), samples('sidecar.md', 'js')[0]);
  expect(url).toMatch(/^https:/);
  expect((await run(process.execPath, ['remote.mjs'], { cwd: project, env })).stdout).toContain("state: 'none'");
  const site = loadSiteConfig(config);
  const findings = async () => JSON.stringify(await checkStore(site, site.consortium));
  await expect.poll(findings, PATIENTLY).toContain('the same as the store');
});

test('the commands back up, restore and rekey a store, and name what stops them', async () => {
  const [config, backup, email] = [configOf('site-4'), join(project, 'site-4.backup'), newPerson()];
  const inSite = (name) => join(dirname(config), name);
  const flags = ['--config', config];
  expect(await fails(2, ['site', 'backup', ...flags, '--out', backup])).toContain('does not exist yet');
  const site = await openSite({ config });
  await site.enroll(email, 'violetharbor7');
  expect(await fails(1, ['site', 'run', ...flags])).toContain(`${inSite('store')} is locked`);
  await site.close();

  expect(await succeeds(['site', 'backup', ...flags, '--out', backup])).toContain(': 1.');
  renameSync(inSite('store'), inSite('lost'));
  expect(await succeeds(['site', 'restore', ...flags, '--from', backup])).toContain('restored: 1.');

  const text = readFileSync(config, 'utf8');
  renameSync(inSite('store.key'), inSite('old.key'));
  appendFileSync(inSite('store.key'), 'f'.repeat(64));
  expect(await fails(1, ['site', 'run', ...flags])).toContain('store.old_keys');
  writeFileSync(config, text.replace('[store]', '[store]\nold_keys = [{ file = "old.key" }]'));
  expect(await succeeds(['site', 'rekey', ...flags])).toContain('current key: 1.');
  writeFileSync(config, text);

  const restored = await openSite({ config });
  onTestFinished(() => restored.close());
  const consent = await other.requestConsent(email);
  await Promise.all([consent.granted(), confirmMailsTo(email, consent.code)]);
  expect((await consent.check('violetharbor8')).verdict).toBe('reused');
});

test('a program that closes its site ends, having loaded no replica, PostgreSQL, word list or HTTP server', async () => {
  const hooks = `export function load(url, context, next) {
    if (/\\/replica\\/|node_modules\\/(pg|hono|@zxcvbn-ts)\\//.test(url)) throw new Error(url);
    return next(url, context);
  }`;
  const program = `(await import('node:module')).register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(hooks)}`)});
    const unalike = await import('unalike');
    const site = await unalike.openSite({ config: 'cluster/site-1/site.toml' });
    await site.requestConsent('nobody@example.org');
    await site.close();
    console.log(Object.keys(unalike).join());`;
  writeFileSync(join(project, 'program.mjs'), program);
  const { stdout } = await run(process.execPath, ['program.mjs'], { cwd: project });
  expect(stdout).toBe('UnalikeError,canonicalAccount,connectSite,openSite\n');
});
