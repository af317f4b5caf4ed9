/** An unlisted member as a replica sees it: through a real link, the shipped responder and a real store. */
import { randomBytes, randomInt } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { PasswordSets } from '../src/client/passwords/password-sets.js';
import { Responder } from '../src/client/responder/responder.js';
import { acquireCurvePool } from '../src/curve-pool/pool.js';
import { dial } from '../src/net/dial.js';
import { listen } from '../src/net/listen.js';
import { ADMISSION_MS, certificateStatement, headerOf, queryDigest, queryIdOf } from '../src/protocol/admission.js';
import { encode } from '../src/protocol/codec.js';
import { foundConsortium } from '../src/protocol/consortium.js';
import { draftRoster } from '../src/protocol/roster.js';
import { FILLED_SET_SIZE, filledAccount, fillStore } from '../test/support/fill-store.js';
import { idealDirectory } from '../test/support/ideal-directory.js';
import { postgresFolder, startPostgres } from '../test/support/postgres.js';
import { queryUnder } from '../test/support/queries.js';
import { millisecondsOf, rounded, spread } from './spread.js';
import { welch } from './welch.js';

const KEYS = { key: randomBytes(32).toString('hex'), oldKeys: [] };
const LEAK_ACCOUNTS = 100_000;
const LEAK_SAMPLES = 4000;
/** A store in the page cache reads both kinds almost alike. One on a disk does not, so a known account is slowed. */
const KNOWN_READ_MS = 0.3;
const WARM_UP = 400;

const { consortium: founded, replicas, sites } = idealDirectory({ sites: 1 });
const [identity] = sites;
const current = draftRoster({ ...founded.current, sites: [{ ...founded.current.sites[0], unlisted: true }] });
const OWNER = { consortiumId: current.consortiumId, siteName: identity.name };
/** The control: the same member, but listed, so that it answers as soon as it has read. */
const LISTED = draftRoster({ ...current, sites: founded.current.sites }, current);

/** Calls `use` with a function that times one answer for a user, in microseconds. */
async function withResponder(store, roster, use, knownReadMs = 0) {
  const consortium = { ...foundConsortium(current), rosters: [current, LISTED], current: roster };
  const passwords = { honey: 4, clusterSize: 4, names: [], languages: [] };
  const sets = await PasswordSets.open({
    store,
    passwords,
    siteName: identity.name,
    roster: () => roster,
    directory: {},
  });
  const pool = acquireCurvePool();
  const responder = new Responder({
    pool,
    async digestsFor(account) {
      const digests = await sets.digestsFor(account);
      const until = performance.now() + (digests.length > 0 ? knownReadMs : 0);
      while (performance.now() < until);
      return digests;
    },
    onFailure: console.error,
  });
  const calls = { ask: (call, link) => responder.answer(call, link, { identity, consortium: () => consortium }) };
  const listener = await listen({ endpoint: { host: '127.0.0.1', port: 0 }, identity, admit: () => ({ calls }) });
  const address = `127.0.0.1:${listener.port}`;
  const link = await dial({ address, peerKey: identity.publicKey, identity: replicas[0], timeoutMs: 60_000 });
  const query = queryUnder(roster, randomBytes(16), randomBytes(32), FILLED_SET_SIZE);
  const fields = {
    epoch: roster.epoch,
    queryDigest: queryDigest(consortium.id, headerOf(query)),
    mixKey: query.requesterKey,
  };
  const answer = async (user: number) => {
    const [account, expiresAt] = [filledAccount(OWNER, user), Date.now() + ADMISSION_MS];
    const admission = encode('Admission', { ...fields, account, expiresAt, tag: randomBytes(32) });
    const statement = certificateStatement(queryIdOf(consortium.id, admission));
    const signatures = [0, 1].map((replica) => ({ replica, signature: replicas[replica].sign(statement) }));
    return 1000 * (await millisecondsOf(() => link.call('ask', { certificate: { admission, signatures }, query }, {})));
  };
  try {
    for (let count = 0; count < WARM_UP; count++) await answer(count);
    return await use(answer);
  } finally {
    link.close();
    await Promise.all([listener.close(), sets.close(), pool.release()]);
  }
}

async function withStores<T>(use: (kinds: Record<string, (name: string) => object>) => Promise<T>): Promise<T> {
  const folder = mkdtempSync(join(tmpdir(), 'unalike-bench-'));
  const postgres = postgresFolder && (await startPostgres());
  try {
    return await use({
      Level: (name) => ({ kind: 'level', path: join(folder, name), ...KEYS }),
      ...(postgres && { Postgres: (table) => ({ kind: 'postgres', url: postgres.url, table, ...KEYS }) }),
    });
  } finally {
    if (postgres) await postgres.close();
    rmSync(folder, { recursive: true, force: true });
  }
}

/** Whether the time of an answer shows that the store holds the account. */
export function measureStoreLeakage(progress: (text: string) => void) {
  const compare = async (answer) => {
    const samples = [];
    while (samples.length < LEAK_SAMPLES) {
      const kind = randomInt(2);
      samples.push({ kind, time: await answer(randomInt(LEAK_ACCOUNTS) + kind * LEAK_ACCOUNTS) });
    }
    return welch(samples);
  };
  return withStores(async (kinds) => {
    const results = {};
    for (const [kind, configOf] of Object.entries(kinds)) {
      progress(`timing an unlisted member's answers on ${kind}`);
      await fillStore(configOf('sets'), OWNER, LEAK_ACCOUNTS);
      results[`unlistedOn${kind}`] = await withResponder(configOf('sets'), current, compare, KNOWN_READ_MS);
      results[`controlUnscheduledOn${kind}`] = await withResponder(configOf('sets'), LISTED, compare, KNOWN_READ_MS);
    }
    return results;
  });
}

/** The processor time of an answer, with 10,000 accounts and with 1,000,000. Half of those asked about are held. */
export function measureUnlisted(progress: (text: string) => void) {
  const cpuMsEach = async (answer, accounts: number) => {
    const before = process.cpuUsage();
    for (let count = 0; count < 100; count++) await answer(randomInt(2 * accounts));
    const { user, system } = process.cpuUsage(before);
    return (user + system) / 100_000;
  };
  return withStores(async ({ Level }) => {
    progress('filling the stores');
    await fillStore(Level('small'), OWNER, 10_000);
    await fillStore(Level('large'), OWNER, 1_000_000);
    progress('answering from each in turn');
    return withResponder(Level('small'), current, (small) =>
      withResponder(Level('large'), current, async (large) => {
        const rounds = [];
        while (rounds.length < 11) rounds.push([await cpuMsEach(small, 10_000), await cpuMsEach(large, 1_000_000)]);
        return {
          smallCpuMs: spread(rounds.map(([ms]) => ms)),
          largeCpuMs: spread(rounds.map(([, ms]) => ms)),
          ratio: spread(rounds.map(([few, many]) => rounded(many / few))),
        };
      }),
    );
  });
}
