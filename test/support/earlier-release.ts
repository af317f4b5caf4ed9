import { execFileSync } from 'node:child_process';
import { existsSync, mkdirSync, renameSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { packagePath } from '../../src/runtime/package-path.js';

const COMMITS = { 1: '161b5657fe507d57163261f5cb3b5e104c6e00b0', 2: '07acad3fa727d741db351abcec8b7f86233bf324' };

/** Builds a release from git history with its own lock file, unless that was done before. Gives its `unalike` command. */
export function buildRelease(release: 1 | 2) {
  const built = packagePath('test-output', `release-${release}`);
  const main = join(built, 'dist/src/cli/main.js');
  if (existsSync(main)) return main;
  const folder = `${built}.partial`;
  for (const old of [folder, built]) rmSync(old, { recursive: true, force: true });
  mkdirSync(folder, { recursive: true });
  const archive = execFileSync('git', ['archive', COMMITS[release]], { cwd: packagePath(), maxBuffer: 2 ** 28 });
  execFileSync('tar', ['-x'], { cwd: folder, input: archive });
  execFileSync('npm', ['ci', '--include=dev', '--no-audit', '--no-fund'], { cwd: folder, stdio: ['ignore', 2, 2] });
  renameSync(folder, built);
  return main;
}

/** The exports of these built modules of a release, together. Paths are below its dist/, without an ending. */
export async function fromRelease(release: 1 | 2, ...paths: string[]) {
  const dist = join(buildRelease(release), '../../..');
  const modules = paths.map((path) => import(pathToFileURL(join(dist, `${path}.js`)).href));
  return Object.assign({}, ...(await Promise.all(modules)));
}
