import { expect, test, vi } from 'vitest';
import { honeyClusters, MAX_OWN_EDITS, realCluster } from '../../src/client/passwords/clusters.js';
import { passwordsConfigSchema } from '../../src/client/passwords/config.js';
import { seededDraws } from '../../src/client/passwords/draws.js';
import { honeyPasswords } from '../../src/client/passwords/honey.js';
import { makeSet } from '../../src/client/passwords/password-set.js';
import { SKELETONS, WHOLE_PASSWORDS } from '../../src/client/passwords/rules.js';
import { MAX_WAITING_SETS, SetMaker } from '../../src/client/passwords/set-maker.js';
import { nameSwaps, ownNameIn, siteNames } from '../../src/client/passwords/site-names.js';
import { loadLexicon } from '../../src/client/passwords/word-lists.js';
import { hex } from '../../src/crypto/bytes.js';
import { hash } from '../../src/crypto/hash.js';
import { MAX_SET_SIZE } from '../../src/protocol/policy.js';
import { OWNER, ROSTER } from './sets-rig.js';

const names = siteNames(ROSTER, OWNER.siteName, ['bn', 'nook']);
const RECIPE = { honey: 4, clusterSize: 4, rules: WHOLE_PASSWORDS, names, languages: [] };
const PASSWORDS = `violetharbor7 p@55w0rd1 granite-heron-flute 19870412 041287 xk7qz2vw9b 3fa9c01d-77be zorblatt2025!
  qzcatxv1wk qxdogjz9cat4kv ab1 a1b2c3d4 books4ever thebooknook99 пароль123 señor~[x]é 山田太郎1990 dr4g0nfly
  blorfindale sunshine {|}~^_ iloveyou2 tr0ub4dor&3 zzqheronxkj mxyzptlk xq7cat9zk2dog4 vj3the8qx5and1 kz4red7wq2sun9 qx2you5jv8one`.split(
  /\s+/,
);

// A thief who compares a set from before an upgrade with one made after it takes what they share for the real password.
test.each([
  ['whole passwords', WHOLE_PASSWORDS, '74f67c25e96def2d'],
  ['skeletons', SKELETONS, 'e5aff634d02518a5'],
])('the honey and the edits of %s do not change unnoticed', async (_, rules, recorded) => {
  const [recipe, lexicon] = [{ ...RECIPE, rules }, await loadLexicon(rules, [])];
  const members = PASSWORDS.flatMap((password) => {
    const honey = honeyPasswords(password, recipe, lexicon, seededDraws(hash('test', password)));
    return [realCluster(password, recipe), ...honeyClusters(password, honey, recipe)].flat();
  });
  expect(hex(hash('test', ...members)).slice(0, 16)).toBe(recorded);
});

test("a set's marks and fingerprint depend on each password's secret and on the nonce", async () => {
  const hashOf = (key) => async (password) => ({
    password,
    digest: hash('test', password),
    secret: hash(key, password),
  });
  const made = async (key, fill) =>
    makeSet(
      await hashOf(key)('heron'),
      { ...RECIPE, honey: 0, clusterSize: 8 },
      8,
      Buffer.alloc(16, fill),
      hashOf(key),
    );
  const set = await made('one', 1);
  for (const other of [await made('two', 1), await made('one', 2)])
    for (const part of ['marks', 'fingerprint']) expect(other[part]).not.toEqual(set[part]);
});

test("a site's own generator is read up to its limit", () => {
  let read = 0;
  function* similar(password) {
    while (++read < 2 * MAX_OWN_EDITS) yield password;
  }
  realCluster('heron', { ...RECIPE, similar });
  expect(read).toBe(MAX_OWN_EDITS);
});

test("a spelling of the site's name swaps for the same spelling of another's, and a short one for none", () => {
  expect([...nameSwaps('thebooknook1', names)]).toEqual(['firstbank1', 'tickets1']);
  expect([[...nameSwaps('nook1', names)], ownNameIn('bn1', names)]).toEqual([['bank1', 'tickets1'], undefined]);
});

test('a set may have the largest size, and no more', () => {
  const isTaken = (honey) => passwordsConfigSchema('').safeParse({ honey, cluster_size: MAX_SET_SIZE }).success;
  expect([0, 1].map(isTaken)).toEqual([true, false]);
});

test('no more than the most sets wait to be filled in', async () => {
  const [maker, work] = [new SetMaker({}, undefined, () => {}), vi.fn(async () => {})];
  await Promise.all(Array.from({ length: MAX_WAITING_SETS + 1 }, (_, name) => maker.afterwards(`${name}`, work)));
  expect(work).toHaveBeenCalledTimes(MAX_WAITING_SETS);
});
