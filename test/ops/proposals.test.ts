import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, describe, expect, test } from 'vitest';
import { layOutCluster } from '../../cluster/local/local-cluster.js';
import { consortiumText, readConsortiumFile, updateConsortiumFile } from '../../src/files/consortium-file.js';
import { readKeyFile } from '../../src/files/key-file.js';
import { loadAnyConfig } from '../../src/operator/any-config.js';
import { cardPath } from '../../src/operator/member-files.js';
import { renewCard } from '../../src/operator/member-setup.js';
import { approve, MAX_PROPOSAL_FILE_BYTES, proposalText, readProposals } from '../../src/operator/proposal-file.js';
import { changedRoster, firstRoster } from '../../src/operator/roster-change.js';
import { rosterDifference } from '../../src/operator/roster-text.js';
import { extendConsortium, foundConsortium, handoverStatement } from '../../src/protocol/consortium.js';
import { draftRoster } from '../../src/protocol/roster.js';
import { scratchFolder } from './command-line.js';

const dir = scratchFolder();
const FOUNDERS = ['replica-1', 'replica-2', 'replica-3', 'replica-4', 'site-1'];
const card = (name) => cardPath(join(dir, name), name);
const operator = (number) => readKeyFile(join(dir, `replica-${number}/replica.key`));
let consortium;

beforeAll(async () => {
  await layOutCluster({ dir, replicas: 5, sites: 2 });
  consortium = foundConsortium(firstRoster('Test', FOUNDERS.map(card)));
});

function saved(name, content) {
  writeFileSync(join(dir, name), content);
  return join(dir, name);
}

const draft = (change) => ({
  base: consortium.current,
  next: changedRoster(consortium.current, change),
  approvals: new Map(),
});
const difference = (change) => rosterDifference(consortium.current, draft(change).next);

function adopting(next, signers = [0, 1, 2]) {
  const handover = { roster: next.bytes, sequence: 7, root: Buffer.alloc(32) };
  const statement = handoverStatement(consortium.current, handover);
  const signatures = signers.map((replica) => ({ replica, signature: operator(replica + 1).sign(statement) }));
  return { ...handover, signatures };
}

describe('joining cards', () => {
  test('gives one fingerprint in any order', () => {
    expect(firstRoster('Test', FOUNDERS.toReversed().map(card)).digest).toEqual(consortium.id);
  });

  test("gives a real consortium's hashing cost", () => {
    expect(consortium.current.policy).toMatchObject({ hashMemoryKib: 65_536, hashPasses: 3 });
  });

  test('refuses too few replicas, and a card given twice', () => {
    expect(() => firstRoster('Test', FOUNDERS.slice(1).map(card))).toThrow(/at least 4 replicas/);
    expect(() => firstRoster('Test', [...FOUNDERS, 'site-1'].map(card))).toThrow(/site-1.card.json: the name/);
  });
});

describe('the difference that operators are shown', () => {
  test('has each member that comes or goes', () => {
    const change = {
      removeReplica: ['replica-2'],
      addReplica: [card('replica-5')],
      expelSite: ['site-1'],
      admitSite: [card('site-2')],
    };
    const heads = difference(change).map((line) => line.split(' ', 3).join(' '));
    expect(heads).toEqual(['- replica replica-2', '- site site-1', '+ replica replica-5', '+ site site-2']);
  });

  test('has the old and the new key of a rotation', () => {
    const [out, newKey] = [join(dir, 'next.card.json'), join(dir, 'next.key')];
    renewCard(loadAnyConfig(join(dir, 'replica-3/replica.toml')), { out, newKey });
    const keys = [operator(3), readKeyFile(newKey)].map(({ publicKey }) => publicKey.toString('hex'));
    expect(difference({ rotateReplica: [out] })).toEqual(keys.map((key) => expect.stringContaining(key)));
  });

  test('has only the policy values that change, and each reinstatement', () => {
    const policy = saved('policy.toml', 'query_budget = 4\nconfirm_seconds = 900');
    expect(difference({ policy, reinstateSite: ['site-1'] })).toEqual([
      '- policy query_budget = 6',
      '+ policy query_budget = 4',
      '+ site site-1 is no longer suspended',
    ]);
  });

  test('has changes that no command of ours would draft', () => {
    const { current } = consortium;
    const [first, second, ...rest] = current.replicas;
    const shown = (content) => rosterDifference(current, draftRoster({ ...current, ...content }, current));
    expect(shown({ replicas: [second, first, ...rest] })).toEqual([
      expect.stringMatching(/order replica-2, replica-1/),
    ]);
    expect(shown({ replicas: [{ ...first, shareKey: second.shareKey }, second, ...rest] })).toHaveLength(2);
    expect(shown({ name: 'Other' })).toEqual(['- name "Test"', '+ name "Other"']);
  });
});

describe('a draft', () => {
  test('is refused when it cannot work', () => {
    expect(() => draft({ expelSite: ['replica-1'] })).toThrow(/no site named "replica-1"/);
    expect(() => draft({ removeReplica: ['replica-1'] })).toThrow(/at least 4 replicas/);
    expect(() => draft({ admitSite: [card('replica-5')] })).toThrow(/a replica's card, not a site's/);
    expect(() => draft({ policy: saved('policy.toml', 'hash_passes = 4') })).toThrow(/cannot change/);
    expect(() => draft({ policy: saved('policy.toml', 'query_budget = 0') })).toThrow(/key "query_budget"/);
  });

  test("does not repeat the last epoch's reinstatements", () => {
    expect(changedRoster(draft({ reinstateSite: ['site-1'] }).next, {}).reinstated).toEqual([]);
  });
});

describe('a proposal file', () => {
  const signed = (number, change = {}) => proposalText(approve(draft(change), operator(number)));

  test('joins the approvals of its copies, and of no other proposal', () => {
    const copies = [1, 2, 2].map((number, index) => saved(`copy-${index}`, signed(number)));
    expect([...readProposals(copies, consortium).approvals.keys()]).toEqual(['replica-1', 'replica-2']);
    const other = saved('other', signed(3, { expelSite: ['site-1'] }));
    expect(() => readProposals([...copies, other], consortium)).toThrow(/not the same proposal/);
  });

  test('takes no approval from outside the roster, or under another name', () => {
    expect(() => signed(5)).toThrow(/Only a replica of epoch 0/);
    const renamed = saved('renamed', signed(1).replace('"replica": "replica-1"', '"replica": "replica-2"'));
    expect(() => readProposals([renamed], consortium)).toThrow(/approval of replica-2 is not valid/);
  });

  test('is refused when its summary hides a member', () => {
    const file = JSON.parse(signed(1, { admitSite: [card('site-2')] }));
    file.summary.sites.pop();
    expect(() => readProposals([saved('hiding', JSON.stringify(file))], consortium)).toThrow(/summary.sites/);
  });

  test('is refused by another consortium, and once another proposal has won', () => {
    const path = saved('late', signed(1));
    expect(() => readProposals([path], readConsortiumFile(join(dir, 'consortium.json')))).toThrow(/another consortium/);
    const moved = extendConsortium(consortium, adopting(draft({ expelSite: ['site-1'] }).next));
    expect(() => readProposals([path], moved)).toThrow(/another proposal became epoch 1/);
  });

  test('is read up to its limit', () => {
    const padded = (bytes) => [saved('padded', signed(1).padEnd(bytes))];
    expect(readProposals(padded(MAX_PROPOSAL_FILE_BYTES), consortium).next.epoch).toBe(1);
    expect(() => readProposals(padded(8 * MAX_PROPOSAL_FILE_BYTES), consortium)).toThrow(/over the limit/);
  });
});

describe('a consortium file with handovers', () => {
  test('replaces an earlier epoch of its own chain, and nothing else', () => {
    const later = extendConsortium(consortium, adopting(draft({ admitSite: [card('site-2')] }).next));
    const path = saved('chain.json', consortiumText(consortium));
    updateConsortiumFile(path, later);
    expect(readConsortiumFile(path).current.site('site-2')).toBeDefined();
    expect(() => updateConsortiumFile(path, consortium)).toThrow(/left as it is/);
    const key = join(dir, 'replica-1/replica.key');
    const before = readFileSync(key);
    expect(() => updateConsortiumFile(key, later)).toThrow(/key file/);
    expect(readFileSync(key)).toEqual(before);
  });

  test('is refused when no quorum signed one', () => {
    const { next } = draft({});
    const forged = { ...consortium, current: next, handovers: [adopting(next, [0, 1])] };
    expect(() => readConsortiumFile(saved('forged.json', consortiumText(forged)))).toThrow(/quorum did not sign/);
  });
});
