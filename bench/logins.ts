/** A login with nothing to do, against one hash, as the store grows. UNALIKE_BENCH_USERS sets the larger size. */
import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { LaterChecks } from '../src/client/later/later-checks.js';
import { ROW_BYTES } from '../src/client/later/row-format.js';
import { slowHash } from '../src/client/passwords/digest.js';
import { PasswordSets } from '../src/client/passwords/password-sets.js';
import { ID_BYTES } from '../src/client/store/ids.js';
import { Store } from '../src/client/store/store.js';
import { sharedController } from '../src/runtime/waiting.js';
import { filledAccount, fillStore } from '../test/support/fill-store.js';
import { postgresFolder, startPostgres } from '../test/support/postgres.js';
import { millisecondsOf, quantile, rounded } from './spread.js';

const SIZES = [10_000, Number(process.env.UNALIKE_BENCH_USERS ?? 1_000_000)];
export const USERS = 20;
const ROUNDS = 200;
const BATCH = 2000;
const PASSWORD = 'violetharbor7';
export const OWNER = { consortiumId: Buffer.alloc(32), siteName: 'bench' };
export const KEYS = { key: randomBytes(32).toString('hex'), oldKeys: [] };
export const TIMES = { laterConfirmSeconds: 86_400, confirmSeconds: 600, grantSeconds: 600 };
/** A consortium's default cost, and a local cluster's, beside which the site's own work shows more. */
export const COSTS = {
  default: { hashMemoryKib: 65_536, hashPasses: 3 },
  local: { hashMemoryKib: 19 * 1024, hashPasses: 2 },
};

/** Rows of the real size, which no login reads. */
async function fillRows(config, users: number) {
  const sealed = randomBytes(ROW_BYTES + 37);
  if (config.kind === 'postgres') {
    const client = new pg.Client(config.url);
    await client.connect();
    const insert = `INSERT INTO ${config.table}_checks SELECT sha256(int4send(n)) || 'x', $1 FROM generate_series(1, $2) n`;
    return client.query(insert, [sealed, users]).finally(() => client.end());
  }
  const store = await Store.open(config, OWNER);
  for (let filled = 0; filled < users; filled += BATCH) {
    const add = () => store.table.checks.swap(undefined, { id: randomBytes(ID_BYTES), sealed });
    await Promise.all(Array.from({ length: BATCH }, add));
  }
  await store.close();
}

export async function openLogins(store, policy) {
  const [closing, counts] = [sharedController(), { writes: 0, asked: 0 }];
  const roster = () => ({ consortiumId: OWNER.consortiumId, policy, sites: [] });
  const ask = async () => void counts.asked++;
  const passwords = { honey: 4, clusterSize: 4, names: [], languages: [] };
  const sets = await PasswordSets.open({
    store,
    passwords,
    siteName: 'bench',
    roster,
    directory: { list: ask, unlist: ask },
  });
  for (const table of [sets.store.table, sets.store.table.checks]) {
    const { swap } = table;
    table.swap = (...operands) => {
      counts.writes++;
      return swap(...operands);
    };
  }
  const checks = { offer: true, offerAgainDays: 30, freshDays: 365 };
  const requester = new Proxy({}, { get: () => ask });
  const options = {
    sets,
    requester,
    checks,
    roster,
    timeoutMs: 15_000,
    closing: closing.signal,
    onFailure: console.error,
  };
  const later = new LaterChecks(options);
  const login = (user: number) =>
    later.loggedIn(`real${user}@example.org`, PASSWORD, { user: `${user}`, address: 'verified' }, closing.signal);
  for (let user = 0; user < USERS; user++) await login(user);
  await sets.maker.ended();
  Object.assign(counts, { writes: 0, asked: 0 });
  const close = () => {
    closing.abort();
    return sets.close(later.desk.ended());
  };
  return { login, counts, sets, close };
}

/** The stores and the bare hash take turns, so that a busy moment slows them alike. */
async function measureAt(cost: string, stores) {
  const policy = { ...COSTS[cost], passwordRules: 2, ...TIMES };
  const [runs, hashes] = [[], []];
  try {
    for (const { users, config } of stores)
      runs.push({ users, kind: config.kind, times: [], ...(await openLogins(config, policy)) });
    for (let round = 0; round < ROUNDS; round++) {
      hashes.push(await millisecondsOf(() => slowHash(policy, filledAccount(OWNER, round), PASSWORD, 'login')));
      for (const { login, times } of runs) times.push(await millisecondsOf(() => login(round % USERS)));
    }
  } finally {
    for (const { close } of runs) await close();
  }
  const median = (times: number[]) => quantile(times, 0.5);
  return runs.map(({ kind, users, times, counts }) => ({
    cost,
    store: kind,
    users,
    hashMs: rounded(median(hashes)),
    overHash: rounded(median(times) / median(hashes)),
    overSmallest: rounded(median(times) / median(runs.find((run) => run.kind === kind).times)),
    ...counts,
  }));
}

export async function measureLogins(progress: (text: string) => void) {
  const folder = mkdtempSync(join(tmpdir(), 'unalike-bench-'));
  const postgres = postgresFolder ? await startPostgres() : undefined;
  try {
    const stores = SIZES.flatMap((users) => [
      { users, config: { kind: 'level', path: join(folder, `${users}`), ...KEYS } },
      ...(postgres
        ? [{ users, config: { kind: 'postgres', url: postgres.url, table: `users_${users}`, ...KEYS } }]
        : []),
    ]);
    for (const { users, config } of stores) {
      progress(`filling ${config.kind} with ${users} users`);
      await fillStore(config, OWNER, users);
      await fillRows(config, users);
    }
    const logins = [];
    for (const cost of Object.keys(COSTS)) {
      progress(`logging in at the ${cost} hash cost`);
      logins.push(...(await measureAt(cost, stores)));
    }
    return { logins };
  } finally {
    await postgres?.close();
    rmSync(folder, { recursive: true, force: true });
  }
}
