import { expect, test } from 'vitest';
import { otherProbes } from '../../src/client/instance/probes.js';
import { siteLog } from '../../src/client/instance/site-log.js';
import { Stalls } from '../../src/client/later/stalls.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { skipDays } from './events-contract.js';
import { DANA, levelConfig } from './sets-rig.js';
import { openUsers, SOON } from './users-rig.js';

test('a check counts as waiting for the directory, a limit or the mails, and never for the person', async () => {
  const { site, sets, later, consents } = await openUsers(levelConfig());
  const { stalls, rows } = later.desk.steps;
  const waits = async (seen = stalls) => (await seen.oldest(60_000)).map(({ waitsFor }) => waitsFor);
  const id = sets.store.ids.ofUser('dana');
  const reaches = (kinds) => expect.poll(() => later.desk.runner.wake(id) ?? waits(), SOON).toEqual(kinds);
  Object.assign(consents, { isDown: true, state: 'pending', mailed: 0 });
  await site.checkLater(DANA, 'violetharbor7', { user: 'dana' });
  await reaches(['directory']);
  const otherInstance = new Stalls(rows);
  otherInstance.note(id, (await rows.read(id)).state);

  skipDays(1 / 24);
  const probe = otherProbes(sets.store, undefined, stalls, undefined).at(-1);
  await expect.poll(async () => (await probe(true))?.text, SOON).toMatch(/6\d minutes for the directory.*is down/);

  const { requestLater } = consents;
  consents.requestLater = () => Promise.reject(new UnalikeError('rate-limited', 'The person has denied it.'));
  await reaches(['limit']);
  Object.assign(consents, { requestLater, isDown: false });
  await reaches(['mail']);
  consents.mailed = 2;
  await reaches([]);
  expect([await probe(true), await waits(otherInstance)]).toEqual([undefined, []]);
});

test('the log repeats no warning within a minute, keeps a line one line, and outlives a logger that throws', () => {
  const lines = [];
  const log = siteLog(() => ({ warn: (line) => lines.push(line), error: () => expect.unreachable() }));
  for (const line of ['down', 'two\nlines', 'down']) log.warn(line);
  log.error('thrown away');
  expect(lines).toEqual(['down', 'two lines']);
});
