import { spawnSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { readCard } from '../../src/files/card.js';
import { readConsortiumFile } from '../../src/files/consortium-file.js';
import { readProposals } from '../../src/operator/proposal-file.js';
import { restoreReplica } from '../../src/operator/replica-backup.js';
import { renewedRoster } from '../../src/protocol/roster.js';
import { loadReplicaConfig } from '../../src/replica/config.js';
import { packagePath } from '../../src/runtime/package-path.js';
import { scratchFolder, succeeds } from '../ops/command-line.js';
import { aboutOf, fixture } from './recorded.js';

const FIXTURE = fixture('format-1');

/** The values and types that each export path of the built package has. */
async function builtExports() {
  const { exports } = JSON.parse(readFileSync(packagePath('package.json'), 'utf8'));
  const found = {};
  for (const path of Object.keys(exports).filter((each) => exports[each].types)) {
    const values = Object.keys(await import(packagePath(exports[path].default))).sort();
    const declarations = readFileSync(packagePath(exports[path].types), 'utf8');
    const listed = [...declarations.matchAll(/^export (?:type )?\{([^}]*)\}|^export (?:type|interface) (\w+)/gm)];
    const names = listed.flatMap(([, list, single]) => single ?? list.match(/\w+(?=\s*(,|$))/g) ?? []);
    found[`unalike${path.slice(1)}`] = { values, types: names.filter((name) => !values.includes(name)).sort() };
  }
  return found;
}

test.each(['format-2', 'format-2/release-1', 'format-2/protocol-1'])(
  'the evidence in %s still proves the same',
  async (name) => {
    const consortium = fixture(name, name === 'format-2' ? 'consortium-epoch-1.json' : 'cluster/consortium.json');
    for (const [file, finding] of Object.entries(aboutOf(name).evidence)) {
      const [, , culprit, ...when] = finding.split(' ');
      const printed = await succeeds(['evidence', 'verify', '--consortium', consortium, fixture(name, file)]);
      expect(printed).toMatch(new RegExp(`proves that ${culprit} .* ${when.join(' ')}`));
    }
  },
);

test.each([
  ['format-1', { passwordRules: 1, standingDays: 0 }],
  ['format-2', { passwordRules: 2, standingDays: 365 }],
])('an upgrade of %s raises the least sample, adds patience and keeps the rest of the policy', (name, kept) => {
  const { current } = readConsortiumFile(fixture(name, 'consortium-epoch-1.json'));
  expect(current.policy).toMatchObject({ ...kept, minResponders: 8 });
  expect(renewedRoster(current).policy).toEqual({ ...current.policy, minResponders: 64, patienceSeconds: 21_600 });
});

test.each([
  ['format-1', 2],
  ['format-2', 7],
])('the cards, proposal and consortium file of %s are still read', (name, sites) => {
  const FIXTURE = fixture(name);
  const consortium = readConsortiumFile(join(FIXTURE, 'consortium-epoch-1.json'));
  const proposal = readProposals([join(FIXTURE, 'proposal.json')], consortium);
  expect([proposal.next.digest, proposal.approvals.size]).toEqual([consortium.current.digest, 3]);
  const cards = readdirSync(join(FIXTURE, 'cluster'), { recursive: true, encoding: 'utf8' }).filter((file) =>
    file.endsWith('.card.json'),
  );
  const roles = cards.map((file) => consortium.current.member(readCard(join(FIXTURE, 'cluster', file)).key)?.role);
  expect(roles.sort()).toEqual([...Array(4).fill('replica'), ...Array(sites).fill('site')]);
});

test("the first release's backup is still restored", async () => {
  const config = { ...loadReplicaConfig(join(FIXTURE, 'cluster/replica-1/replica.toml')), data: scratchFolder() };
  const transfer = { path: join(FIXTURE, 'replica.backup'), signal: new AbortController().signal, onProgress() {} };
  expect(await restoreReplica(config, transfer)).toMatchObject({ epoch: 1 });
});

test('every export of the first release is still there', async () => {
  const current = await builtExports();
  for (const [path, { values, types }] of Object.entries(
    JSON.parse(readFileSync(join(FIXTURE, 'exports.json'), 'utf8')),
  )) {
    expect(current[path]).toEqual({ values: expect.arrayContaining(values), types: expect.arrayContaining(types) });
  }
});

test("the messages that are stored have the first release's fields", () => {
  const args = [
    packagePath('node_modules/@bufbuild/buf/bin/buf'),
    'breaking',
    '--against',
    join(FIXTURE, 'wire.binpb'),
  ];
  const { stdout, stderr } = spawnSync(process.execPath, args, { cwd: packagePath(), encoding: 'utf8' });
  // Only peers of one release read the calls and replies in these files.
  const broken = stdout.split('\n').filter((line) => line && !/\/(link|operator|entries)\.proto:/.test(line));
  // A MailReport is a ConsentRef with one more field, which is optional.
  const widened = /"mailed" .* from "unalike.v1.ConsentRef" to "unalike.v1.MailReport"/;
  expect([broken, stderr]).toEqual([[expect.stringMatching(widened)], '']);
});
