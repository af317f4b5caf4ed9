import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { ROOT, temporaryCopy } from '../mutation/copy.js';
import { planted } from '../planting.js';
import { PATIENCE_BUGS, WHOLE_CHECK_BUGS } from './planted-bugs.js';

/** In a process of its own, since a run takes over the clock. */
function soak(flags: string) {
  const script = fileURLToPath(new URL('soak.ts', import.meta.url));
  return spawnSync(process.execPath, ['--import', 'tsx', script, ...flags.split(' ')], {
    encoding: 'utf8',
    maxBuffer: 2 ** 26,
  });
}

async function violationWith(edits, ...kind: string[]) {
  const { folder, node } = temporaryCopy();
  for (const [file, text] of planted(ROOT, edits)) writeFileSync(join(folder, file), text);
  const { stdout } = await node(['--import', 'tsx', 'test/simulator/whole-check/hunt.ts', '200', ...kind], 280_000);
  return JSON.parse(stdout).violation.message;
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
  expect(await violationWith(WHOLE_CHECK_BUGS[bug])).toMatch(finding);
});

test('later checks end with a true verdict through every kind of outage', { timeout: 300_000 }, () => {
  const { status, stdout, stderr } = soak('--count 9 --days');
  expect([stdout.match(/^Seed \d+ failed.*/m)?.[0], status], stderr).toEqual([undefined, 0]);
  const rows = [
    ...[
      'a member is away',
      'a replica is away',
      'every replica is away',
      'the asking site is away',
      'relays defer',
    ].map((name) => `outage: ${name}`),
    ...['check: confirmed by mail', 'check: under a standing consent', 'list: postponed by a gap', 'mail: deferred'],
    ...[
      'fault: a site is killed at a write',
      'log: the shipped consensus',
      'check: a steady primary at a distance',
      'roster: a replica is replaced',
    ],
    ...['verdict: fresh', 'verdict: reused'],
  ];
  expect(rows.filter((row) => !stdout.includes(`\n${row}`))).toEqual([]);
});

test.each([
  ['a list with a gap is opened at once', /password ends as .*unknown/],
  ['each try is a new query', /one check spends|password ends as|is asked about/],
])('where %s, seeds over days find the lost verdict', { timeout: 300_000 }, async (bug, finding) => {
  expect(await violationWith(PATIENCE_BUGS[bug], 'days')).toMatch(finding);
});
