import { execFile, spawnSync } from 'node:child_process';
import { appendFileSync, cpSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { pino } from 'pino';
import { expect, onTestFinished, test } from 'vitest';
import { startLocalCluster } from '../../cluster/local/local-cluster.js';
import { loadSiteConfig } from '../../src/client/config.js';
import { serveSite } from '../../src/client/sidecar/service.js';
import { packagePath } from '../../src/runtime/package-path.js';
import { samples } from '../client/doc-samples.js';
import { writeCertificate } from '../consent/certificate.js';
import { scratchFolder } from '../ops/command-line.js';
import { requiredTool } from '../support/required-tool.js';
import { QUICK_HASH } from '../support/running-cluster.js';

// Debian's packages are for Debian's Python, which need not be the first on PATH.
const PYTHON = process.env.UNALIKE_PYTHON ?? '/usr/bin/python3';
const hasDjango = spawnSync(PYTHON, ['-c', 'import django, setuptools']).status === 0;
const project = scratchFolder();

test.runIf(requiredTool('python3-django', hasDjango, 'the Django app'))(
  "the Django app, installed in a new project as the guide says, passes its tests against a cluster's sidecars",
  { timeout: 300_000 },
  async () => {
    const env = { ...process.env, PYTHONPATH: join(project, 'installed') };
    const python = (...args) => promisify(execFile)(PYTHON, args, { cwd: project, env });
    async function install() {
      cpSync(packagePath('integrations/django'), join(project, 'source'), { recursive: true });
      cpSync(packagePath('integrations/django/tests'), join(project, 'tests'), { recursive: true });
      const offline = ['--no-index', '--no-deps', '--no-build-isolation'];
      await python('-m', 'pip', 'install', ...offline, '--target', 'installed', './source');
      await python('-m', 'django', 'startproject', 'shop', '.');
      const [settings, urls] = samples('integration.md', 'python');
      // The database is a file, since the app's threads use it too.
      const forTests =
        'TEMPLATES[0]["DIRS"] = ["templates"]\nDATABASES["default"]["TEST"] = {"NAME": "test.sqlite3"}\n';
      appendFileSync(join(project, 'shop/settings.py'), settings + forTests);
      appendFileSync(join(project, 'shop/urls.py'), urls);
      mkdirSync(join(project, 'templates'));
      writeFileSync(join(project, 'templates/base.html'), samples('integration.md', 'html')[0]);
    }

    const cluster = await startLocalCluster({
      dir: join(project, 'cluster'),
      sites: 2,
      policy: QUICK_HASH,
      siteSettings: { decoys: false },
    });
    onTestFinished(() => cluster.close());
    async function sidecar(index, tls?) {
      const config = loadSiteConfig(cluster.sites[index].config);
      const { url, close } = await serveSite(config, { ...config.sidecar, tls }, pino({ level: 'silent' }));
      onTestFinished(close);
      return url;
    }
    const { files } = await writeCertificate(project);
    const [own, other] = await Promise.all([sidecar(0), sidecar(1, files), install()]);
    const otherSetting = { URL: other, TOKEN_FILE: 'cluster/site-2/sidecar.token', CA_FILE: files.certificate };
    const languages = readdirSync(packagePath('src/replica/consent/languages')).join(' ').replaceAll('.json', '');
    Object.assign(env, { UNALIKE_LANGUAGES: languages, UNALIKE_URL: own, UNALIKE_OTHER: JSON.stringify(otherSetting) });

    expect((await python('manage.py', 'check', '--fail-level', 'WARNING')).stdout).toContain('no issues');
    expect((await python('manage.py', 'test', 'tests')).stderr).toMatch(/^Ran [1-9]\d+ tests.*\n\nOK/m);
  },
);
