/** For a replica's NODE_OPTIONS. On SIGUSR2 the counts go to counts.json, beside its config. */
import { renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { isMainThread } from 'node:worker_threads';
import { counts, wrapRelease } from './wrap.js';

if (isMainThread) {
  await wrapRelease(process.argv[1]);
  const file = join(dirname(process.argv.at(-1)), 'counts.json');
  process.on('SIGUSR2', () => {
    writeFileSync(`${file}.partial`, JSON.stringify(counts));
    renameSync(`${file}.partial`, file);
  });
}
