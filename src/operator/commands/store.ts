import { loadSiteConfig } from '../../client/config.js';
import { startAfresh } from '../../client/entries/lost-store.js';
import { recallRosters, rememberRosters } from '../../client/routes/roster-memory.js';
import { backUpStore, restoreStore } from '../../client/store/backup.js';
import { ownerOf, type StoreOwner } from '../../client/store/header.js';
import { inspectStore } from '../../client/store/inspect.js';
import type { Tally } from '../../client/store/rekey.js';
import { rekeyStore } from '../../client/store/rekey.js';
import { Store } from '../../client/store/store.js';
import { fileError } from '../../files/text-file.js';
import { UnalikeError } from '../../runtime/errors.js';
import { progressLines } from '../terminal.js';

/** Runs a pass over all of a site's store, prints its summary, and fails if it met damaged records. */
async function passOverStore(
  configPath: string,
  pass: (store: Store, owner: StoreOwner) => Promise<Tally>,
  summary: (records: number) => string,
): Promise<void> {
  const config = loadSiteConfig(configPath);
  const owner = ownerOf(config);
  // A mistyped path must not give an empty backup that looks like success.
  if ((await inspectStore(config.store, owner)) === 'new') {
    throw fileError(configPath, 'the store that it names does not exist yet');
  }
  const store = await Store.open(config.store, owner);
  const { records, damaged } = await pass(store, owner).finally(() => store.close());
  console.log(summary(records));
  if (damaged > 0) {
    const remedy = "Each is replaced at its user's next login.";
    throw new UnalikeError('store-failure', `Damaged records that were left out: ${damaged}. ${remedy}`);
  }
}

export async function backUp(options: { config: string; out: string }): Promise<void> {
  const say = progressLines();
  await passOverStore(
    options.config,
    (store, owner) => backUpStore(store, owner, options.out, (records) => say(`${records} records written`)),
    (records) => `Records written to ${options.out}: ${records}. Restoring it needs today's store.key.`,
  );
}

export async function restore(options: { config: string; from: string }): Promise<void> {
  const config = loadSiteConfig(options.config);
  const say = progressLines();
  const records = await restoreStore(config.store, ownerOf(config), options.from, (phase, count) =>
    say(`${count} records ${phase}`),
  );
  console.log(`Records verified and restored: ${records}. The site lists them again when it next runs.`);
}

export async function acceptStore(options: { config: string }): Promise<void> {
  const config = loadSiteConfig(options.config);
  const store = await Store.open(config.store, ownerOf(config));
  await startAfresh(store, config.markFile).finally(() => store.close());
  console.log(`The site will go on with ${store.table.place}, and unlist the accounts that are not in it.`);
}

export async function rekey(options: { config: string }): Promise<void> {
  const say = progressLines();
  await passOverStore(
    options.config,
    async (store, owner) => {
      // The rosters that the site has followed are notes, which the pass over the records leaves as they are.
      const { consortium } = loadSiteConfig(options.config);
      await rememberRosters(store, await recallRosters(store, consortium), consortium.current.epoch);
      return rekeyStore(store, owner, (records) => say(`${records} records done`));
    },
    (records) => `Records under the current key: ${records}. The store no longer needs store.old_keys.`,
  );
}
