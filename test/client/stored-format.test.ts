import { cpSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { restoreStore } from '../../src/client/store/backup.js';
import { hex } from '../../src/crypto/bytes.js';
import about from '../fixtures/format-1/site-store/about.json' with { type: 'json' };
import { accountOf, holds, levelConfig, OWNER, openSets, TestDirectory } from './sets-rig.js';

const fixture = (name) => fileURLToPath(new URL(`../fixtures/format-1/site-store/${name}`, import.meta.url));

test.each([
  ['store', (config) => cpSync(fixture('store'), config.path, { recursive: true })],
  ['backup', (config) => restoreStore(config, OWNER, fixture('site.backup'), () => {})],
])("a site's %s in format 1 still gives its accounts, digests, honey and unfinished work", async (_, load) => {
  const config = { ...levelConfig(), key: about.key };
  await load(config);
  const directory = new TestDirectory();
  directory.entries.add(hex(accountOf('removed@example.org')));
  const sets = await openSets(config, { directory });

  const dana = 'danareyes@gmail.com';
  expect(await holds(sets, dana, 'violetharbor2025')).toBe(true);
  expect(await holds(sets, dana, 'violetharbor2026')).toBe(true);
  expect(await holds(sets, 'unlisted@example.org', 'cafe\u0301\u00a0οδος 🙂')).toBe(true);
  expect(await sets.digestsFor(accountOf('removed@example.org'))).toEqual([]);
  const attempts = ['violetharbor2025', 'violetharbor2026', ...about.honey];
  expect(await Promise.all(attempts.map((attempt) => sets.isHoney(dana, attempt)))).toEqual([
    false,
    false,
    true,
    true,
    true,
    true,
  ]);
  await expect
    .poll(() => [directory.has('unlisted@example.org'), directory.has('removed@example.org')], { timeout: 60_000 })
    .toEqual([true, false]);
});
