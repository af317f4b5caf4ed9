import { loadSiteConfig } from '../../client/config.js';
import { leave } from '../../client/entries/leaving.js';
import { progressLines } from '../terminal.js';

export async function leaveConsortium(options: { config: string }): Promise<void> {
  const config = loadSiteConfig(options.config);
  const say = progressLines();
  const { unlisted, mode } = await leave(config, (count) => say(`${count} accounts unlisted`));
  const expulsion = `Ask the operators to enact "unalike proposal create --expel-site ${config.name}"`;
  const lines = {
    listed: [
      `Accounts unlisted: ${unlisted}. No check waits for this site any more.`,
      `${expulsion}, which ends its membership. Until then, starting the site lists its accounts again.`,
    ],
    unlisted: [
      'This site is an unlisted member, so it has no entries, and every check still waits for its answer.',
      `${expulsion}, and keep the site running until they have.`,
    ],
    onion: [
      `Accounts unlisted: ${unlisted}. No check waits for this site any more, and the operators have nothing to do.`,
    ],
  }[mode];
  console.log(
    [...lines, 'The store was not changed. Once the site has left, delete the store, its backups and its keys.'].join(
      '\n',
    ),
  );
}
