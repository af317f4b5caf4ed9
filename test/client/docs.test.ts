import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'smol-toml';
import { expect, test, vi } from 'vitest';
import { checksConfigSchema } from '../../src/client/later/config.js';
import { passwordsConfigSchema } from '../../src/client/passwords/config.js';
import { sidecarConfigSchema } from '../../src/client/sidecar/config.js';
import { ROUTE_NAMES, STATUS_OF } from '../../src/client/sidecar/routes.js';
import { storeConfigSchema } from '../../src/client/store/config.js';
import { packagePath } from '../../src/runtime/package-path.js';
import { installPackage, samples } from './doc-samples.js';
import { scratchFolder } from './sets-rig.js';

const PAGES = ['api.md', 'checks.md', 'events.md', 'integration.md', 'on-call.md', 'passwords.md', 'sidecar.md'];
const SECTIONS = {
  checks: () => checksConfigSchema,
  store: storeConfigSchema,
  passwords: passwordsConfigSchema,
  sidecar: sidecarConfigSchema,
};

function folderWithSecrets() {
  const folder = scratchFolder();
  for (const name of ['store.key', 'new.key', 'sidecar.token', 'webhook.secret'])
    writeFileSync(join(folder, name), `${'a'.repeat(64)}\r\n`);
  writeFileSync(join(folder, 'short'), 'hunter2');
  return folder;
}

test('the TypeScript samples type-check against the built package', () => {
  const folder = scratchFolder();
  installPackage(folder);
  const files = PAGES.flatMap((page) =>
    samples(page, 'ts').map((sample, index) => {
      writeFileSync(join(folder, `${page}.${index}.ts`), sample);
      return `${page}.${index}.ts`;
    }),
  );
  expect(files.length).toBeGreaterThan(3);
  const flags = ['--noEmit', '--strict', '--module', 'nodenext', '--target', 'es2023', '--types', 'node'];
  const tsc = packagePath('node_modules/typescript/bin/tsc');
  const { status, stdout } = spawnSync(process.execPath, [tsc, ...flags, ...files], { cwd: folder, encoding: 'utf8' });
  expect({ status, stdout }).toEqual({ status: 0, stdout: '' });
});

test('the TOML samples are valid sections', () => {
  vi.stubEnv('UNALIKE_DATABASE_URL', 'postgres://127.0.0.1/unalike').stubEnv('UNALIKE_STORE_KEY', 'b'.repeat(64));
  const folder = folderWithSecrets();
  const sections = PAGES.flatMap((page) => samples(page, 'toml')).flatMap((sample) => Object.entries(parse(sample)));
  expect(new Set(sections.map(([name]) => name))).toEqual(new Set(Object.keys(SECTIONS)));
  for (const [name, section] of sections) expect(SECTIONS[name](folder).safeParse(section).error).toBeUndefined();
  vi.unstubAllEnvs();
});

test.each([
  ['store', { key: { file: 'short' } }, 'at least 32'],
  ['store', { key: 'a'.repeat(64) }, '{ file = "PATH" }'],
  ['store', { kind: 'mysql', key: { file: 'store.key' } }, '"level" or "postgres"'],
  ['store', { kind: 'postgres', url: { file: 'short' }, table: 'a"; --', key: { file: 'store.key' } }, 'a-z'],
  ['passwords', { honey: 16, cluster_size: 8 }, 'at most 128'],
  ['sidecar', { token: { file: 'short' } }, 'openssl rand'],
])('a mistake in [%s] is explained (%#)', (name, section, text) => {
  expect(SECTIONS[name](folderWithSecrets()).safeParse(section).error.issues[0].message).toContain(text);
});

test('the reference names every route and every error code', () => {
  const [api, sidecar] = ['api.md', 'sidecar.md'].map((page) => readFileSync(packagePath('docs', page), 'utf8'));
  expect(ROUTE_NAMES.filter((name) => !sidecar.includes(`\`/v1/${name}\``))).toEqual([]);
  expect(Object.keys(STATUS_OF).filter((code) => !api.includes(`| \`${code}\` |`))).toEqual([]);
});
