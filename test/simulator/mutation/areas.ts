/** Where bugs are planted, and the tests and seeds that should catch them there. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './copy.js';

export interface Trial {
  readonly name: string;
  readonly args: string[];
  /** It runs only once the quick trials are over, and only if they have left a mutant. */
  readonly isSlow?: boolean;
}

const CORE = ['consensus', 'directory', 'mix'];
/** What the core signs is also put together here. Only these files' fields are mutated. */
export const STATEMENTS = ['mix-statements', 'admission', 'consortium'].map((name) => `src/protocol/${name}.ts`);
/** These run the docs' samples on dist/, which has no mutant. */
const BLIND = /\/(docs|first-steps)\.test\.ts$/;
const STARTS_SERVERS = /support\/(running-cluster|postgres|browser)\.js|child_process/;
/** With threads, killing vitest ends its tests too. */
const VITEST = ['node_modules/vitest/vitest.mjs', 'run', '--bail=1', '--pool=threads', '--testTimeout=0'];

const filesIn = (folder: string, ending: string) =>
  readdirSync(join(ROOT, folder), { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith(ending))
    .map((file) => `${folder}/${file}`)
    .sort();

/** Each name is a folder of test/, or a test file without its ending. */
const tests = (...names: string[]): Trial[] =>
  names
    .flatMap((name) => (name.includes('/') ? `test/${name}.test.ts` : filesIn(`test/${name}`, '.test.ts')))
    .filter((file) => !BLIND.test(file))
    .map((name) => ({
      name,
      args: [...VITEST, name],
      isSlow: STARTS_SERVERS.test(readFileSync(join(ROOT, name), 'utf8')),
    }));

const seeds = (name: string, [script, ...flags]: string[], batches: number, count: number): Trial[] =>
  Array.from({ length: batches }, (_, batch) => ({
    name: `${name} ${batch * count} to ${(batch + 1) * count - 1}`,
    args: ['--import', 'tsx', `test/simulator/${script}`, ...flags, `--from=${batch * count}`, `--count=${count}`],
    isSlow: true,
  }));

const wholeChecks = seeds('whole checks', ['whole-check/soak.ts'], 1, 24);
const days = seeds('days', ['whole-check/soak.ts', '--days'], 1, 9);

export const AREAS: { files: string[]; trials: Trial[] }[] = [
  {
    files: [...CORE.flatMap((part) => filesIn(`src/replica/${part}`, '.ts')), ...STATEMENTS],
    trials: [
      ...tests(...CORE, 'limits/consensus', 'limits/directory', 'simulator/scenarios'),
      ...seeds('seeds', ['soak.ts'], 2, 50),
      ...wholeChecks,
    ],
  },
  {
    files: filesIn('src/client', '.ts'),
    trials: [
      ...tests('client', 'end-to-end', 'onion', 'limits/checks', 'limits/onion', 'mix/sites', 'mix/announcing'),
      ...wholeChecks,
      ...days,
    ],
  },
  { files: filesIn('src/replica/consent', '.ts'), trials: [...tests('consent', 'limits/servers'), ...days] },
];
