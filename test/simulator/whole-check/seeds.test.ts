import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { ROOT, temporaryCopy } from '../mutation/copy.js';
import { planted } from '../planting.js';
import { WHOLE_CHECK_BUGS } from './planted-bugs.js';

/** In a process of its own, since a run takes over the clock. */
function soak(flags: string) {
  const script = fileURLToPath(new URL('soak.ts', import.meta.url));
  return spawnSync(process.execPath, ['--import', 'tsx', script, ...flags.split(' ')], {
    encoding: 'utf8',
    maxBuffer: 2 ** 26,
  });
}

test('whole checks keep their promises, and a seed alone replays its run', { timeout: 300_000 }, () => {
  const { status, stdout, stderr } = soak('--count 40 --trace');
  expect([stdout.match(/^Seed \d+ failed.*/m)?.[0], status], stderr).toEqual([undefined, 0]);
  const rows = [
    ...['verdict: fresh', 'verdict: reused', 'verdict: unknown', 'error: budget-spent', 'error: consent-pending'],
    ...['list: first, with a gap', 'list: later', 'list: under a standing consent'],
    ...['evidence: bad shuffle', 'fault: a corrupt primary', 'roster: a site turns unlisted'],
  ];
  expect(rows.filter((row) => !stdout.includes(`\n${row}`))).toEqual([]);
  const [ending] = soak('--from 23 --count 1 --trace').stdout.match(/seed 23 ends with the fingerprint \w+/);
  expect(stdout.includes(ending)).toBe(true);
});

test.each([
  ['a list with a gap needs only f+1 endorsers', /site-\d is left out, with \d correct replicas cut off/],
  ['an admission has no tag', /a check fails: This query was admitted before/],
  ['a holder that is left out is not counted', /fresh, with \d answers from \d holders/],
])('where %s, seeds alone find the attack', { timeout: 300_000 }, async (bug, finding) => {
  const { folder, node } = temporaryCopy();
  for (const [file, text] of planted(ROOT, WHOLE_CHECK_BUGS[bug])) writeFileSync(join(folder, file), text);
  const { stdout } = await node(['--import', 'tsx', 'test/simulator/whole-check/hunt.ts', '200'], 280_000);
  expect(JSON.parse(stdout).violation.message).toMatch(finding);
});
