import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { Link } from '../../src/net/link.js';
import { accountKey } from '../../src/protocol/account.js';
import { encode } from '../../src/protocol/codec.js';
import { fails, scratchFolder, succeeds } from '../ops/command-line.js';
import { enact } from '../ops/enact.js';
import { filledAccount, filledEmail, fillStore } from '../support/fill-store.js';
import { consentIdOf, EVENTUALLY, keyedCluster, PATIENT } from '../support/keyed-cluster.js';
import { newPerson } from '../support/running-cluster.js';

const ACCOUNTS = 100_000;
const [HELD, OTHER] = ['maple-otter-drum', 'granite-heron-flute'];
let world;
let owner;

beforeAll(async () => {
  world = await keyedCluster({ sites: 3, unlisted: 3, replicaSettings: { audit_seconds: 0 } });
  owner = { consortiumId: world.consortium.id, siteName: 'site-2' };
  await world.sites[1].close();
  await fillStore(world.siteConfigs[1].store, owner, ACCOUNTS);
}, 400_000);

afterAll(() => world?.close());

async function granted(email, site = 0) {
  const consent = await world.sites[site].requestConsent(email);
  await world.attest(consentIdOf(consent));
  return consent;
}

/** The kind and size of each message that sites send to replicas while `story` runs, less heartbeats. */
async function sentBySites(story) {
  const send = vi.spyOn(Link.prototype, 'send');
  await story();
  const sent = send.mock.calls.flatMap(([{ call, reply, failure, note }]) => {
    const [name, body] =
      Object.entries({ Call: call, Reply: reply, Failure: failure, Note: note }).find(([, is]) => is) ?? [];
    return body ? [`${name} ${Object.keys(body)} ${encode(name, body).length}`] : [];
  });
  send.mockRestore();
  return [...new Set(sent)].sort();
}

/** Those of the accounts whose key, as bytes or in hex, is in any replica's data or log. */
function foundAtReplicas(accounts) {
  const wanted = new Map(accounts.map((key) => [key.readUIntBE(0, 6), key]));
  const found = new Set();
  for (const name of world.names) {
    const folder = join(world.cluster.dir, name);
    for (const file of readdirSync(folder, { recursive: true }).map((each) => join(folder, each))) {
      const bytes = statSync(file, { throwIfNoEntry: false })?.isFile() ? readFileSync(file) : Buffer.of();
      for (let at = 0; at + 6 <= bytes.length; at++) found.add(wanted.get(bytes.readUIntBE(at, 6)));
      for (const [digits] of bytes.toString('latin1').matchAll(/[0-9a-f]{64}/g)) {
        found.add(wanted.get(Number.parseInt(digits.slice(0, 12), 16)));
      }
    }
  }
  return accounts.filter((key) => found.has(key));
}

// Each test goes on from where the one before it ended.
test('an unlisted member starts, enrols and removes without a word of its accounts to any replica', async () => {
  const sent = await sentBySites(async () => {
    await world.reopen(1);
    await world.sites[1].enroll(filledEmail(0), HELD);
    await world.sites[1].enroll(newPerson(), HELD);
    await world.sites[1].remove(filledEmail(1));
  });
  // The one request is its store's id, which it has confirmed at each start.
  expect(sent).toEqual([expect.stringMatching(/^Call hello /), expect.stringMatching(/^Call submit 1\d\d$/)]);
});

test('it gives true verdicts, with the same messages for an account that it holds and one that it does not', async () => {
  const story = async (email, verdict) => {
    const consent = await granted(email);
    return sentBySites(async () => expect(await consent.check(HELD)).toEqual({ verdict, asked: 2, answered: 2 }));
  };
  const held = await story(filledEmail(0), 'reused');
  expect(held).toContainEqual(expect.stringMatching(/^Reply ask /));
  for (const email of [filledEmail(1), filledEmail(2), newPerson()]) expect(await story(email, 'fresh')).toEqual(held);
});

test("the replicas' data and logs name the accounts that were checked, held or not, and no other", () => {
  const accounts = Array.from({ length: ACCOUNTS }, (_, user) => filledAccount(owner, user));
  expect(foundAtReplicas(accounts)).toEqual(accounts.slice(0, 3));
});

test('it is asked in its own check and answers "no", and audits and canaries cover it', async () => {
  expect(await (await granted(filledEmail(0), 1)).check(HELD)).toEqual({ verdict: 'fresh', asked: 2, answered: 2 });
  const consent = await granted(filledEmail(0));
  await consent.canary(HELD);
  await expect(consent.canary(OTHER)).rejects.toMatchObject({ code: 'canary-failed' });
  const audited = await succeeds(['audit', '--config', world.cluster.replicas[0].config]);
  expect(audited).toContain('3 of 3 responders answered');
});

test('a member becomes listed, unlisted again and expelled by proposals, and its entries follow', async () => {
  const cwd = world.cluster.dir;
  const email = newPerson();
  await world.sites[2].enroll(email, HELD);
  const verdict = async (of = email) => (await granted(of)).check(HELD);
  const move = async (name, flag) => {
    await succeeds(['card', '--config', 'site-3/site.toml', '--out', `${name}.card`, flag], { cwd });
    await enact(cwd, `${name}.json`, ['--rotate-site', `${name}.card`], [1, 2, 3]);
    expect((await verdict()).verdict).toBe('reused');
  };
  const link = await world.linkTo('replica-1', world.siteConfigs[2].identity);
  const accounts = [accountKey(world.consortium.id, email)];
  const entries = async () => (await link.call('entries', { accounts }, PATIENT)).accounts.length;
  const metrics = async () => (await fetch(world.cluster.replicas[0].metrics)).text();

  await move('listed', '--listed');
  await expect.poll(entries, EVENTUALLY).toBe(1);
  // Until it has listed all its accounts, it is still asked about every one.
  await expect.poll(async () => (await verdict(newPerson())).asked, EVENTUALLY).toBe(1);
  await move('unlisted', '--unlisted');
  await expect.poll(entries, EVENTUALLY).toBe(0);
  await move('again', '--listed');
  await expect.poll(entries, EVENTUALLY).toBe(1);
  link.close();
  await enact(cwd, 'expelled.json', ['--expel-site', 'site-3'], [1, 2, 3]);
  await expect.poll(metrics, EVENTUALLY).toMatch(/^unalike_unswept_entries 0$/m);
}, 400_000);

test('a cluster with more unlisted members than a check can hold is refused by name', async () => {
  const up = ['cluster', 'up', '--dir', scratchFolder(), '--sites', '65', '--unlisted', '65'];
  expect(await fails(2, up)).toMatch(/max_responders = 64 has room for 64 of them: not for site-65/);
});
