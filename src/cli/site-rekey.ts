import { rekeyStore } from '../client/store/rekey.js';
import { progressLines } from './progress.js';
import { passOverStore } from './site-store.js';

export async function run(options: { config: string }): Promise<void> {
  const say = progressLines();
  await passOverStore(
    options.config,
    (store, owner) => rekeyStore(store, owner, (records) => say(`${records} records done`)),
    (records) => `Records under the current key: ${records}. The store no longer needs store.old_keys.`,
  );
}
