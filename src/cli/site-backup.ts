import { backUpStore } from '../client/store/backup.js';
import { progressLines } from './progress.js';
import { passOverStore } from './site-store.js';

export async function run(options: { config: string; out: string }): Promise<void> {
  const say = progressLines();
  await passOverStore(
    options.config,
    (store, owner) => backUpStore(store, owner, options.out, (records) => say(`${records} records written`)),
    (records) => `Records written to ${options.out}: ${records}. Restoring it needs today's store.key.`,
  );
}
