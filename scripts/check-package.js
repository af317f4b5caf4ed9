// Installs the package outside the checkout, from `npm pack` and from a git URL, and uses it as a user would.
import assert from 'node:assert/strict';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { checkFrameworks, FRAMEWORKS } from './check-frameworks.js';
import { run } from './programs.js';

const checkout = fileURLToPath(new URL('..', import.meta.url));
const readJson = (path) => JSON.parse(readFileSync(join(checkout, path), 'utf8'));
const manifest = readJson('package.json');
const promised = {
  ...readJson('test/fixtures/format-1/exports.json'),
  'unalike/better-auth/banner': { values: ['UnalikeBanner', 'phrases'], types: [] },
  'unalike/connect': { values: ['UnalikeError', 'connectSite'], types: ['Consent', 'LaterCheck', 'Site'] },
};
const installedVersion = (name) => `${name}@${readJson(`node_modules/${name}/package.json`).version}`;
const scratch = mkdtempSync(join(tmpdir(), 'unalike-package-'));
const started = Date.now();

async function tarball() {
  const [{ filename }] = JSON.parse(await run(checkout, 'npm', 'pack', '--json', '--pack-destination', scratch));
  return join(scratch, filename);
}

/** A repository of its own, so that uncommitted changes are checked too. */
async function gitUrl() {
  const repository = join(scratch, 'unalike.git');
  await run(scratch, 'git', 'init', '--quiet', '--bare', repository);
  const git = (...args) => run(checkout, 'git', `--git-dir=${repository}`, `--work-tree=${checkout}`, ...args);
  await git('add', '--all');
  const author = ['user.name=check', 'user.email=check@localhost', 'commit.gpgsign=false'];
  await git(...author.flatMap((setting) => ['-c', setting]), 'commit', '--quiet', '--no-verify', '--message=check');
  return `git+${pathToFileURL(repository)}`;
}

function checkContents(installed) {
  const files = readdirSync(installed, { recursive: true }).filter((file) => !file.startsWith('node_modules'));
  const strays = files.filter((file) => /(^|\/)(test|bench|fixtures)(\/|$)|\.test\.|(?<!\.d)\.ts$/.test(file));
  assert.deepEqual(strays, [], 'the package holds tests or sources');
  const links = [...readFileSync(join(installed, 'README.md'), 'utf8').matchAll(/\]\((?!https?:|#)([^)#]+)/g)];
  const dead = links.map(([, target]) => target).filter((target) => !files.includes(target));
  assert.deepEqual(dead, [], 'the installed README has dead links');
  for (const wanted of [
    /^dist\/openapi\.json$/,
    /unalike_django\/py\.typed$/,
    /unalike\/banner\.html$/,
    /^proto\/.*\.proto$/,
    /generated\/kernel\.js$/,
    /^cluster\/deploy\/.*\.service$/,
  ]) {
    assert.ok(
      files.some((file) => wanted.test(file)),
      `the package has no file like ${wanted}`,
    );
  }
}

/** Imports every promised name from every export path. The expected error shows that the types are not `any`. */
function userProgram() {
  const paths = Object.keys(manifest.exports).filter((path) => !path.endsWith('.json'));
  assert.deepEqual(paths.map((path) => `unalike${path.slice(1)}`).sort(), Object.keys(promised).sort());
  const imports = Object.entries(promised).map(([path, { values, types }], index) => {
    const names = [...values, ...types.map((name) => `type ${name}`)].map((name) =>
      name.replace(/\w+$/, `$& as $&${index}`),
    );
    return `import { ${names.join(', ')} } from '${path}';\nconsole.log([${values.map((name) => name + index)}].length);`;
  });
  return `${imports.join('\n')}
import { canonicalAccount, openSite } from 'unalike';
export async function verdictOf(email: string, password: string): Promise<'reused' | 'fresh' | 'unknown'> {
  const consent = await (await openSite({ config: 'site.toml' })).requestConsent(email);
  // @ts-expect-error
  await consent.check(7);
  return (await consent.check(password)).verdict;
}
console.log(canonicalAccount('Pat@Example.com'));
`;
}

/** Both sources give the same files, so the slow checks run only where `isThorough`. */
async function checkInstall(label, source, isThorough) {
  const say = (text) =>
    console.log(`${String(Math.round((Date.now() - started) / 1000)).padStart(4)} s  ${label}: ${text}`);
  const project = join(scratch, label);
  const installed = join(project, 'node_modules/unalike');
  mkdirSync(project);
  writeFileSync(join(project, 'package.json'), '{ "private": true, "type": "module" }');
  const peers = isThorough ? [...['better-auth', '@types/node', 'esbuild'].map(installedVersion), ...FRAMEWORKS] : [];
  await run(project, 'npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', await source(), ...peers);
  checkContents(installed);
  say('installed, with the proto files and the kernel, and no tests');

  assert.match(await run(project, join(project, 'node_modules/.bin/unalike'), 'demo'), /reused.*fresh/s);
  say('the demo runs');

  if (!isThorough) return;

  writeFileSync(join(project, 'program.ts'), userProgram());
  const options = ['--strict', '--skipLibCheck', '--module', 'nodenext', '--target', 'es2022', '--types', 'node'];
  await run(project, process.execPath, join(checkout, 'node_modules/typescript/bin/tsc'), ...options, 'program.ts');
  assert.match(await run(project, process.execPath, 'program.js'), /^pat@example\.com$/m);
  say('a program that imports every export type-checks and runs');

  await checkFrameworks(project, say);

  for (const folder of ['dist/src/replica', 'dist/src/cli', 'dist/cluster'])
    rmSync(join(installed, folder), { recursive: true });
  await run(project, process.execPath, '--input-type=module', '-e', "import 'unalike'; import 'unalike/better-auth';");
  say('the library loads without the replica code');
}

const outcomes = await Promise.allSettled([checkInstall('tarball', tarball, true), checkInstall('git', gitUrl, false)]);
rmSync(scratch, { recursive: true, force: true });
for (const { reason } of outcomes.filter(({ status }) => status === 'rejected')) {
  console.error(reason.message);
  process.exitCode = 1;
}
