import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { passwordDigest } from '../../src/client/passwords/digest.js';
import { PasswordSets } from '../../src/client/passwords/password-sets.js';
import { isHeld, Store } from '../../src/client/store/store.js';
import { hex } from '../../src/crypto/bytes.js';
import { accountKey, canonicalAccount } from '../../src/protocol/account.js';
import { bucketOf, termOf } from '../../src/protocol/entry-sums.js';
import { unlessAborted } from '../../src/runtime/waiting.js';

export const KEY = 'first key, of thirty-two letters or more';
export const NEXT_KEY = 'second key, of thirty-two letters or more';
export const DANA = 'dana@example.org';

/** As much of a roster as password sets read, with the cheapest hash. */
export const ROSTER = {
  consortiumId: Buffer.alloc(32, 7),
  policy: { hashMemoryKib: 8, hashPasses: 1 },
  sites: [
    { name: 'books.example', title: 'The Book Nook' },
    { name: 'bank', title: 'First Bank' },
    { name: 'www.tickets.example', title: 'Tickets' },
  ],
};
export const SKELETON_ROSTER = { ...ROSTER, policy: { ...ROSTER.policy, passwordRules: 2 } };
/** For `openSets`: the defaults of a consortium with password rules 2. */
export const WITH_SKELETONS = { roster: () => SKELETON_ROSTER, passwords: { clusterSize: 4 } };
export const OWNER = { consortiumId: ROSTER.consortiumId, siteName: 'books.example' };

export const accountOf = (email) => accountKey(ROSTER.consortiumId, canonicalAccount(email));

export function scratchFolder() {
  const folder = mkdtempSync(join(tmpdir(), 'unalike-site-'));
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export const levelConfig = () => ({ kind: 'level', path: join(scratchFolder(), 'store'), key: KEY, oldKeys: [] });

/** A directory in memory. `before` runs ahead of each request, to delay or refuse it. */
export class TestDirectory {
  entries = new Set<string>();
  calls = 0;
  before = async (_kind, _account, _signal) => {};

  has = (email) => this.entries.has(hex(accountOf(email)));
  list = (account, signal) => this.#apply('list', account, signal);
  unlist = (account, signal) => this.#apply('unlist', account, signal);

  /** Requests hang until their signal fires; `onRequest` is told of each. */
  goDown(onRequest = (_account) => {}) {
    this.before = (_kind, account, signal) => {
      onRequest(account);
      return unlessAborted(new Promise(() => {}), signal);
    };
  }

  comeBack() {
    this.before = async () => {};
  }

  async #apply(kind, account, signal) {
    this.calls += 1;
    await this.before(kind, account, signal);
    if (kind === 'list') this.entries.add(hex(account));
    else this.entries.delete(hex(account));
  }
}

export async function openSets(store, options = {}) {
  const sets = await PasswordSets.open({
    store,
    siteName: OWNER.siteName,
    roster: () => ROSTER,
    directory: new TestDirectory(),
    ...options,
    passwords: { honey: 4, clusterSize: 8, names: [], languages: [], ...options.passwords },
  });
  onTestFinished(() => sets.close());
  return sets;
}

/** The store itself, as someone with its key reads it. */
export async function withStore(config, work) {
  const store = await Store.open(config, OWNER);
  try {
    return await work(store);
  } finally {
    await store.close();
  }
}

/** The place of the password's digest in the account's set, or -1. */
export async function rankOf(sets, email, password) {
  const digest = await passwordDigest(sets.options.roster().policy, accountOf(email), password);
  return (await sets.digestsFor(accountOf(email))).findIndex((held) => held.equals(digest));
}

export const holds = async (sets, email, password) => (await rankOf(sets, email, password)) >= 0;

/** Matches an `UnalikeError` with this code, and with a message that holds the text. */
export const failure = (code, text = '') => ({ name: 'UnalikeError', code, message: expect.stringContaining(text) });

/** Overwrites a bucket's sum, as damage would. */
export async function spoilSum({ table, ids }, bucket, sum) {
  const [sealed] = await table.sums([ids.ofSum(bucket)]);
  expect(await table.swapSum(ids.ofSum(bucket), ids.sealSum(sum), ids.sealSum(sum))).toBe(false);
  expect(await table.swapSum(ids.ofSum(bucket), sealed, ids.sealSum(sum))).toBe(true);
}

/** The buckets whose stored sums are not those of their records. */
export async function wrongSums(store) {
  const sums = await store.sums();
  for await (const page of store.pages()) {
    for (const { account } of page.filter(isHeld)) sums[bucketOf(account)] ^= termOf(account);
  }
  return sums.flatMap((sum, bucket) => (sum === 0n ? [] : [bucket]));
}
