import { loadSiteConfig } from '../client/config.js';
import { restoreStore } from '../client/store/backup.js';
import { ownerOf } from '../client/store/header.js';
import { progressLines } from './progress.js';

export async function run(options: { config: string; from: string }): Promise<void> {
  const config = loadSiteConfig(options.config);
  const say = progressLines();
  const records = await restoreStore(config.store, ownerOf(config), options.from, (phase, count) =>
    say(`${count} records ${phase}`),
  );
  console.log(`Records verified and restored: ${records}. The site lists them again when it next runs.`);
}
