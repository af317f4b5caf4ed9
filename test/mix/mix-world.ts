import { setImmediate } from 'node:timers/promises';
import { pino } from 'pino';
import { afterAll, onTestFinished } from 'vitest';
import { QueryRunner } from '../../src/client/requester/query-runner.js';
import { Responder } from '../../src/client/responder/responder.js';
import { hash } from '../../src/crypto/hash.js';
import { acquireCurvePool } from '../../src/curve-pool/pool.js';
import { certificateStatement, headerOf, readAdmission } from '../../src/protocol/admission.js';
import { decode, encode } from '../../src/protocol/codec.js';
import { EVIDENCE_FORMAT } from '../../src/replica/evidence/verify.js';
import { Auditor } from '../../src/replica/mix/auditor.js';
import { KeyHolder } from '../../src/replica/mix/key-holder.js';
import { Mix } from '../../src/replica/mix/mix.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { Condition, sharedController, unlessAborted } from '../../src/runtime/waiting.js';
import { accountOf, idealDirectory } from '../support/ideal-directory.js';
import { queryUnder } from '../support/queries.js';

export const ACCOUNT = accountOf('person');
export const REUSED = hash('test-digest', 'reused');
export const FRESH = hash('test-digest', 'fresh');
export const never = () => new Promise<never>(() => {});
/** For tests with a silent party. Elsewhere nobody runs out of patience, so a busy machine changes no outcome. */
export const IMPATIENT = { patienceMs: 1500 };

const pool = acquireCurvePool();
afterAll(() => pool.release());

/** As a message is after crossing a link: every field present, and nothing shared with the sender. */
const carried = (type, kind, message) => decode(type, encode(type, { [kind]: message }))[kind];

/**
 * The shipped mix, responder and requester around an ideal log. Site 0 asks; the others answer, and site 1 holds the
 * reused password. A test corrupts a party by setting its `lie`, which stands between it and its honest code.
 */
export function mixWorld({ replicas: count = 4, sites: siteCount = 4, policy = {}, patienceMs = 60_000 } = {}) {
  const directory = idealDirectory({ replicas: count, sites: siteCount, policy });
  const stop = sharedController();
  const keyChanges = new Condition();
  onTestFinished(() => stop.abort());
  const honestly = (_call, honest) => honest();
  const evidence: Buffer[] = [];
  /** Every opening that a correct replica signed. */
  const opened = [];
  const certifying = [];

  const sites = directory.sites.map((identity, index) => {
    if (index > 0) directory.order(identity, { addEntry: { account: ACCOUNT } });
    const site = { identity, lie: honestly, computed: 0, digests: index === 1 ? [REUSED] : [] };
    const responder = new Responder({
      pool,
      onFailure: () => {},
      digestsFor: async () => {
        site.computed++;
        return site.digests;
      },
    });
    return Object.assign(site, {
      answer: (call, link) =>
        site.lie(
          call,
          () =>
            responder.answer(call, link, { identity, consortium: () => directory.consortium, catchUp: async () => {} }),
          link,
        ),
    });
  });

  const replicas = directory.replicas.map((identity, index) => {
    const link = { peerKey: identity.publicKey };
    const local = {
      get consortium() {
        return directory.consortium;
      },
      state: directory.state,
      order: async (operation) => directory.order(identity, operation),
      // The log has no lag, so what is not there is not coming.
      until: async (read, what) => read() ?? replica.missing(read, what),
    };
    const host = {
      identity,
      pool,
      directory: local,
      log: pino({ level: 'silent' }),
      stopping: stop.signal,
      callReplica: (key, kind, call, signal) => {
        const peer = replicas.find((each) => each.identity.publicKey.equals(key));
        return unlessAborted(peer.serve(identity.name, kind, call), signal);
      },
      askResponder: async ({ key }, call) => {
        const site = sites.find((each) => each.identity.publicKey.equals(key));
        try {
          return carried('Reply', 'ask', await site.answer(carried('Call', 'ask', call), link));
        } catch {
          return undefined;
        }
      },
      report: (found) => replica.report(encode('Evidence', { format: EVIDENCE_FORMAT, ...found })),
    };
    const keys = new KeyHolder(host);
    const mix = new Mix(host, keys, patienceMs / 2);
    const replica = {
      identity,
      index,
      link,
      host,
      keys,
      mix,
      auditor: new Auditor(host, mix),
      lie: {},
      report: (bytes) => void evidence.push(bytes),
      missing: (_read, what) => Promise.reject(new UnalikeError('unavailable', `Has not seen ${what}.`)),
      async serve(caller, kind, sent) {
        const call = carried('Call', kind, sent);
        const honest = (changed = call) =>
          kind === 'run' ? mix.run(caller, changed) : mix.step(caller, kind, changed);
        // Corrupt replicas certify first, so that a coordinator turns to them first.
        if (kind === 'certify' && !isCorrupt(replica))
          await setImmediate()
            .then(() => Promise.allSettled(certifying))
            .then(setImmediate);
        const replying = (replica.lie[kind] ?? honestly)(call, honest);
        if (kind === 'certify' && isCorrupt(replica) && !replica.lie.certify) certifying.push(replying);
        const reply = carried('Reply', kind, await replying);
        if (kind === 'open' && !isCorrupt(replica)) opened.push({ call, reply });
        return reply;
      },
    };
    return replica;
  });
  const isCorrupt = (replica) => Object.keys(replica.lie).length > 0;

  const client = (site, coordinators) => ({
    get consortium() {
      return directory.consortium;
    },
    order: async (operation) => ({
      ...directory.order(site.identity, operation),
      repliers: coordinators.map(({ identity }) => identity.publicKey),
    }),
    replica: (key) => ({
      link: {
        call: (kind, call, { signal }) => {
          const replica = replicas.find((each) => each.identity.publicKey.equals(key));
          // A test that names its coordinators wants no other to start.
          if (kind === 'announce') return Promise.reject(new UnalikeError('unavailable', 'Not now.'));
          return unlessAborted(replica.serve({ role: 'site', name: site.identity.name }, kind, call), signal);
        },
      },
    }),
  });
  const runner = new QueryRunner(pool, patienceMs);

  const world = {
    directory,
    pool,
    sites,
    replicas,
    evidence,
    opened,
    signal: stop.signal,
    consent: directory.grant(directory.sites[0], ACCOUNT),

    /** Runs key generation among these replicas, and waits until each holds a share. */
    async start(running = replicas) {
      directory.onNotice = (notice) => {
        if (notice.kind === 'key') for (const { keys } of running) keys.refresh();
        if (notice.kind === 'audit') for (const { mix } of running) mix.admissions.noteAudit(notice);
      };
      for (const { keys } of running) keys.refresh();
      const poll = setInterval(() => keyChanges.notify(), 5);
      await keyChanges
        .until(() => running.every(({ keys }) => keys.ready) || undefined, stop.signal)
        .finally(() => clearInterval(poll));
      return world;
    },

    queryFor: (digest, setSize = 2) => queryUnder(directory.consortium.current, world.consent, digest, setSize),

    /** A whole check, which tries these coordinators first. */
    check: (digest, ...coordinators) => world.run(world.queryFor(digest), ...coordinators),
    run: ({ secret, proof, ...query }, ...coordinators) =>
      runner.run(client(sites[0], coordinators), world.consent, { secret, proof, query }, stop.signal),

    /** Admits a query and gathers what a coordinator would, for a test to misuse. */
    async admitted(own = world.queryFor(REUSED)) {
      const { secret, proof = Buffer.alloc(0), ...query } = own;
      const { admission } = directory.order(sites[0].identity, {
        admit: { consent: world.consent, query: headerOf(query) },
      }).admitted;
      const { id: queryId, roster, mixKey } = readAdmission(directory.consortium, admission);
      const signers = replicas.slice(0, roster.faults + 1);
      // Signed here, since no replica would certify a malformed query and the steps after that must withstand one too.
      const signatures = signers.map(({ identity, index }) => ({
        replica: index,
        signature: identity.sign(certificateStatement(queryId)),
      }));
      return { own, query, proof, queryId, mixKey, ask: { certificate: { admission, signatures }, query } };
    },

    renewConsent() {
      world.consent = directory.grant(directory.sites[0], ACCOUNT);
    },
    queriesLeft: () =>
      directory.order(sites[0].identity, { readConsent: { consent: world.consent } }).consent.queriesLeft,
  };
  return world;
}
