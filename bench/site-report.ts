/**
 * `report` as the store grows: its time and memory, and a login beside it. It also gives what a user and an event take
 * on disk. UNALIKE_BENCH_USERS sets the larger size, and the smaller is a tenth of it.
 */
import { randomBytes } from 'node:crypto';
import { mkdtempSync, readdirSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import pg from 'pg';
import { reportOf } from '../src/client/events/census.js';
import { encodeRow } from '../src/client/later/row-format.js';
import { Store } from '../src/client/store/store.js';
import { fillStore } from '../test/support/fill-store.js';
import { postgresFolder, startPostgres } from '../test/support/postgres.js';
import { COSTS, KEYS, OWNER, openLogins, TIMES, USERS } from './logins.js';
import { millisecondsOf, quantile, rounded } from './spread.js';

const LARGE = Number(process.env.UNALIKE_BENCH_USERS ?? 1_000_000);
const BATCH = 2000;
const EVENTS = 2000;
const ROUNDS = 3;
const LOGINS = 15;

async function query(url: string, text: string, values?: unknown[]) {
  const client = new pg.Client(url);
  await client.connect();
  return (await client.query(text, values).finally(() => client.end())).rows;
}

/** Real rows, of which every tenth is flagged. */
async function fillUsers(config, users: number) {
  const store = await Store.open(config, OWNER);
  const print = { account: randomBytes(32).toString('base64'), tags: [1, 2, 3, 4] };
  const result = { at: Date.now(), asked: 3, answered: 3 };
  const rowOf = (user: number) => {
    const isFlagged = user % 10 === 0;
    const state = {
      user: Buffer.from(`filled-${user}`),
      account: print.account,
      changedAt: result.at,
      password: { ...print, proof: 'site' },
      outcome: { state: 'done', verdict: isFlagged ? 'reused' : 'fresh', ...result },
      flags: isFlagged ? [{ ...print, ...result, since: result.at, matched: 0 }] : [],
      checks: [],
    };
    return store.keyring.sealCheck(store.ids.ofUser(`filled-${user}`), encodeRow({ state, turns: {} }, 0));
  };
  for (let first = 0; first < users; first += BATCH) {
    const rows = Array.from({ length: BATCH }, (_, offset) => rowOf(first + offset));
    if (config.kind === 'level') await Promise.all(rows.map((row) => store.table.checks.swap(undefined, row)));
    else {
      const insert = `INSERT INTO ${config.table}_checks SELECT * FROM unnest($1::bytea[], $2::bytea[])`;
      await query(config.url, insert, [rows.map(({ id }) => id), rows.map(({ sealed }) => sealed)]);
    }
  }
  await store.table.compact();
  await store.close();
}

async function diskBytes(config): Promise<number> {
  if (config.kind === 'level') {
    return readdirSync(config.path).reduce((sum, name) => sum + statSync(join(config.path, name)).size, 0);
  }
  const sizes = `SELECT sum(pg_total_relation_size(oid)) AS bytes FROM pg_class WHERE relkind = 'r' AND relname ~ $1`;
  return Number((await query(config.url, sizes, [`^${config.table}(_|$)`]))[0].bytes);
}

async function eventBytes(config): Promise<number> {
  const store = await Store.open(config, OWNER);
  const before = await diskBytes(config);
  for (let event = 0; event < EVENTS; event++)
    await store.events.add(store.ids.ofUser(`${event}`), { type: 'honey.used' });
  await store.events.sweep();
  await store.table.compact();
  await store.close();
  return Math.round(((await diskBytes(config)) - before) / EVENTS);
}

async function measureOne(config, users: number) {
  await fillStore(config, OWNER, users);
  await fillUsers(config, users);
  const bytesPerUser = Math.round((await diskBytes(config)) / users);
  const { login, sets, close } = await openLogins(config, { ...COSTS.default, passwordRules: 2, ...TIMES });
  const timeLogins = async () => {
    const times = [];
    for (let round = 0; round < LOGINS; round++) times.push(await millisecondsOf(() => login(round % USERS)));
    return times;
  };
  try {
    let heapBytes = 0;
    const sampler = setInterval(() => {
      const { heapUsed, external } = process.memoryUsage();
      heapBytes = Math.max(heapBytes, heapUsed + external);
    }, 100);
    let counts = {};
    const cpuBefore = process.cpuUsage();
    const reportMs = await millisecondsOf(async () => (counts = await reportOf(sets.store)));
    clearInterval(sampler);
    // On a busy machine, only this says how the work grows.
    const { user, system } = process.cpuUsage(cpuBefore);
    if (counts.reused !== users / 10 || counts.enrolled !== users + USERS) throw new Error('The report is wrong.');

    // The two kinds take turns, so that a busy moment slows them alike.
    const [quiet, busy] = [[], []];
    for (let round = 0; round < ROUNDS; round++) {
      quiet.push(...(await timeLogins()));
      const stop = new AbortController();
      const reporting = (async () => {
        for (;;) await reportOf(sets.store, stop.signal, () => sets.maker.isHashing);
      })().catch(() => {});
      busy.push(...(await timeLogins()));
      stop.abort();
      await reporting;
    }
    const [alone, beside] = [quantile(quiet, 0.5), quantile(busy, 0.5)];
    const figures = {
      seconds: rounded(reportMs / 1000),
      cpuSeconds: rounded((user + system) / 1e6),
      heapMb: Math.round(heapBytes / 2 ** 20),
      bytesPerUser,
    };
    return { store: config.kind, users, ...figures, loginMs: rounded(alone), loginSlowdown: rounded(beside / alone) };
  } finally {
    await close();
  }
}

export async function measureSiteReport(progress: (text: string) => void) {
  const folder = mkdtempSync(join(tmpdir(), 'unalike-bench-'));
  const postgres = postgresFolder ? await startPostgres() : undefined;
  try {
    const configs = [
      (name) => ({ kind: 'level', path: join(folder, name), ...KEYS }),
      ...(postgres ? [(name) => ({ kind: 'postgres', url: postgres.url, table: name, ...KEYS })] : []),
    ];
    const reports = [];
    for (const configOf of configs) {
      const bytesPerEvent = await eventBytes(configOf('events'));
      for (const users of [LARGE / 10, LARGE]) {
        reports.push({ ...(await measureOne(configOf(`users${users}`), users)), bytesPerEvent });
        progress(JSON.stringify(reports.at(-1)));
      }
    }
    return { reports };
  } finally {
    await postgres?.close();
    rmSync(folder, { recursive: true, force: true });
  }
}
