import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { passwordDigest } from '../../src/client/passwords/digest.js';
import { restoreStore } from '../../src/client/store/backup.js';
import { Keyring } from '../../src/client/store/keyring.js';
import { claimAndMigrate } from '../../src/client/store/migration.js';
import { openTable } from '../../src/client/store/store.js';
import { readConsortiumFile } from '../../src/files/consortium-file.js';
import { accountKey } from '../../src/protocol/account.js';
import { packagePath } from '../../src/runtime/package-path.js';
import about from '../fixtures/format-2/about.json' with { type: 'json' };
import { gist } from './later-rig.js';
import { wrongSums } from './sets-rig.js';
import { openUsers, ScriptedConsents, SOON } from './users-rig.js';

export const format2 = (...path) => packagePath('test/fixtures/format-2', ...path);
const roster = readConsortiumFile(format2('cluster/consortium.json')).current;
export const keyOf = (site) => readFileSync(format2('cluster', site, 'store.key'), 'utf8').trim();
export const ownerOf = (siteName) => ({ consortiumId: roster.consortiumId, siteName });
export const accountIn = (email) => accountKey(roster.consortiumId, email);
export const copyLevelStore = ({ path }) => cpSync(join(format2('cluster/site-1'), 'store'), path, { recursive: true });

/** What must become of a store that release 2 wrote. `load` fills the empty store that `newConfig` gives. */
export function upgradeContract(siteName, newConfig, load) {
  const own = (list) => list.filter(({ site }) => site === siteName);
  const at = (name) => `${name}-${siteName.at(-1)}@example.org`;
  const FLAGGED = 'maple-signal-64';

  async function earlier(fill = load) {
    const [now, config] = [Date.now, { ...newConfig(), key: keyOf(siteName) }];
    const behindMs = now() - Date.parse(about.stoppedAt);
    const clock = vi.spyOn(Date, 'now').mockImplementation(() => now() - behindMs);
    onTestFinished(() => clock.mockRestore());
    await fill(config);
    return config;
  }
  const open = (config) =>
    openUsers(config, { roster, siteName, consents: Object.assign(new ScriptedConsents(), { isDown: true }) });
  const has = async (sets, email, password) =>
    (await sets.digestsFor(accountIn(email))).some(
      Buffer.prototype.equals,
      await passwordDigest(roster.policy, accountIn(email), password),
    );

  async function expectWhole({ site, sets }) {
    expect(own(about.checks).length).toBeGreaterThan(8);
    for (const { email, lastCheck } of own(about.checks))
      expect(await site.lastCheck(email), email).toMatchObject(lastCheck);
    for (const { email, password } of own(about.enrolled)) expect(await has(sets, email, password)).toBe(true);
    for (const { email, password } of own(about.removed)) expect(await has(sets, email, password)).toBe(false);
  }

  test("release 2's store opens whole, and its rows then have one size", async () => {
    const opened = await open(await earlier());
    await expectWhole(opened);
    expect(await wrongSums(opened.sets.store)).toEqual([]);
    const rows = await opened.sets.store.table.checks.page(Buffer.of(), 100);
    expect(new Set(rows.map(({ sealed }) => sealed.length)).size).toBe(1);
  });

  test("release 2's backup is restored whole", async () => {
    const restore = (config) => restoreStore(config, ownerOf(siteName), format2(`${siteName}.backup`), () => {});
    await expectWhole(await open(await earlier(restore)));
  });

  test('a migration that stops after any of its writes goes on at the next start, with the same id', async () => {
    const config = await earlier();
    const ids = new Set();
    let stops = 0;
    for (let isDone = false; !isDone; stops++) {
      const table = await openTable(config);
      let hasWritten = false;
      // Each start gets one write, and every later one fails as if the process had died.
      for (const [part, name] of [
        [table, 'swapHeader'],
        [table, 'rename'],
        [table.checks, 'move'],
        [table, 'swapSum'],
      ]) {
        const write = part[name];
        part[name] = async (...operands) => {
          const isRepeat = name === 'swapSum' && !operands[1] && (await table.sums([operands[0]]))[0];
          if (isRepeat) return false;
          if (hasWritten) throw new Error('killed');
          hasWritten = true;
          return write(...operands);
        };
      }
      const header = await claimAndMigrate(table, ownerOf(siteName), new Keyring(config)).catch((error) => {
        expect(error.message).toBe('killed');
      });
      isDone = header !== undefined;
      ids.add(JSON.parse(await table.header()).identity);
      await table.close();
    }
    expect([stops > 6, ids.size]).toEqual([true, 1]);
    const opened = await open(config);
    await expectWhole(opened);
    expect(await wrongSums(opened.sets.store)).toEqual([]);
  });

  test('only a user with a proved address takes over a check of release 2, and its flag stays', async () => {
    const { site, sets, consents, hashed } = await open(await earlier());
    const [dana, stranger] = [{ user: 'dana', address: 'verified' }, { user: 'stranger' }];
    expect(await site.loggedIn(at('reused'), FLAGGED, stranger)).toEqual({ state: 'offered' });
    expect(await site.lastCheck(at('reused'))).toHaveProperty('verdict', 'reused');
    expect(gist(await site.loggedIn(at('reused'), FLAGGED, dana))).toEqual({ state: 'offered', verdict: 'reused' });
    expect(await site.lastCheck(at('reused'))).toEqual({ state: 'none' });
    await hashed();
    expect(await site.checkLater(at('reused'), 'granite-heron-flute', dana)).not.toHaveProperty('verdict');
    expect(await site.checkLater(at('reused'), 'maple-signa-64', dana)).toHaveProperty('verdict', 'reused');

    // An edit as the first call since the upgrade, and a move before any login.
    const [sam, robin] = ['sam', 'robin'].map((user) => ({ user, address: 'verified' }));
    expect(await site.checkLater(at('contested'), 'maple-signa-64', sam)).toHaveProperty('verdict', 'reused');
    await site.addressChanged(at('reused-by-mail'), 'robin@example.org', robin);
    expect(await site.loggedIn('robin@example.org', FLAGGED, robin)).toHaveProperty('verdict', 'reused');
    expect(await has(sets, at('reused-by-mail'), FLAGGED)).toBe(false);

    Object.assign(consents, { isDown: false, verdict: 'reused' });
    for (const user of ['held', 'waiting']) {
      await site.loggedIn(at(user), FLAGGED, { user, address: 'verified' });
      await expect
        .poll(() => site.lastCheck(at(user), { user }), SOON)
        .toMatchObject({ state: 'done', verdict: 'reused' });
    }
  });
}
