// Makes a fresh clone runnable: installs what is missing and rebuilds what is stale. Needs nothing but Node.
import { spawnSync } from 'node:child_process';
import { existsSync, readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

process.chdir(fileURLToPath(new URL('..', import.meta.url)));

function run(step, command) {
  console.error(`${step}...`);
  if (spawnSync(command, { shell: true, stdio: ['ignore', 2, 2] }).status !== 0) process.exit(1);
}

function changedSince(folder, time) {
  const files = existsSync(folder) ? readdirSync(folder, { recursive: true }) : [];
  return files.some((file) => statSync(join(folder, file)).mtimeMs > time);
}

if (!existsSync('node_modules/.package-lock.json')) run('Installing', 'npm ci --include=dev --no-audit --no-fund');
const builtAt = statSync('dist/.built', { throwIfNoEntry: false })?.mtimeMs ?? 0;
if (['src', 'cluster', 'integrations/better-auth', 'proto', 'kernel'].some((folder) => changedSince(folder, builtAt)))
  run('Building', 'npm run -s build');
