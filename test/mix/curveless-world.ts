import { onTestFinished, vi } from 'vitest';
import { ANSWER_BYTES } from '../../src/crypto/answer-list.js';
import { hash } from '../../src/crypto/hash.js';
import { verifySignature } from '../../src/crypto/signature.js';
import { certificateStatement, headerOf, readAdmission } from '../../src/protocol/admission.js';
import { decode, encode } from '../../src/protocol/codec.js';
import { answerStatement } from '../../src/protocol/mix-statements.js';
import { auditQuery } from '../../src/protocol/queries.js';
import { Mix } from '../../src/replica/mix/mix.js';
import { QueryPart } from '../../src/replica/mix/query-part.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { sharedController } from '../../src/runtime/waiting.js';
import { account, frozenDirectory, START } from '../directory/frozen-directory.js';

export const PATIENCE_MS = 600;
export const TRUE_PROOF = Buffer.from('true');
export const REQUESTER = { role: 'site', name: 'site-0' };
/** As a call is after crossing a link, with every field present. */
const carried = (kind, call) => decode('Call', encode('Call', { [kind]: call }))[kind];
export const never = () => new Promise<never>(() => {});

/**
 * The shipped mix with real signatures, fake timers and stand-ins for all curve work, for tests of what a replica asks,
 * refuses and remembers. Site 0 has one query admitted, for which sites 1 to 3 answer.
 */
export function curvelessWorld({ policy = {}, ...size } = {}) {
  const directory = frozenDirectory({ policy, ...size });
  vi.useRealTimers();
  vi.useFakeTimers({ toFake: ['Date', 'setTimeout', 'clearTimeout'], now: START });
  const stop = sharedController();
  onTestFinished(() => stop.abort());
  const roster = directory.consortium.current;
  const pointsFor = (setSize: number) => Buffer.alloc(32 * setSize);
  const shares = directory.replicas.map(({ name }) => hash('share', name));
  const isTrue = ({ proof }) => proof.equals(TRUE_PROOF);
  const curve = {
    verifyQuery: vi.fn(isTrue),
    verifyShuffle: vi.fn(isTrue),
    verifyOpening: vi.fn(isTrue),
    verifyAnswers: vi.fn(({ answers }) =>
      answers.map((each) => verifySignature(each.responderKey, each.statement, each.signature)),
    ),
    shuffle: vi.fn(({ list }) => ({ list: Buffer.from(list.map((byte) => byte + 1)), proof: TRUE_PROOF })),
    openList: vi.fn(({ share, list }) => ({ publicShare: share, parts: list, proof: TRUE_PROOF })),
    auditQuery: vi.fn(({ seed, setSize }) => ({
      secret: seed,
      setSize,
      requesterKey: seed,
      points: pointsFor(setSize),
    })),
  };
  const pool = { run: async (task, input) => curve[task](input) };

  /** A responder's signed answer. `fill` tells two of them apart. */
  function answerBy(key: Buffer, queryId: Buffer, fill = key[0]) {
    const answer = { sealed: Buffer.alloc(ANSWER_BYTES, fill), proof: Buffer.alloc(64) };
    const site = directory.sites.find(({ publicKey }) => publicKey.equals(key));
    return { ...answer, signature: site.sign(answerStatement(queryId, key, answer)) };
  }

  const replicas = directory.replicas.map((identity, index) => {
    const host = {
      identity,
      pool,
      stopping: stop.signal,
      log: { info: vi.fn(), warn: vi.fn() },
      report: vi.fn(),
      directory: {
        get consortium() {
          return directory.consortium;
        },
        state: directory.state,
        order: vi.fn(async (operation) => directory.order(identity, operation)),
        until: async (read, what) => read() ?? Promise.reject(new UnalikeError('unavailable', `Has not seen ${what}.`)),
      },
      callReplica: vi.fn((key, kind, call) => {
        const peer = replicas[roster.member(key).index];
        const honest = () => peer.mix.step(identity.name, kind, carried(kind, call));
        return peer.lie[kind]?.(call, honest) ?? honest();
      }),
      askResponder: vi.fn(async ({ key }, { certificate }) =>
        answerBy(key, readAdmission(directory.consortium, certificate.admission).id),
      ),
    };
    const keys = { held: async () => ({ share: shares[index], publicShares: shares }) };
    return { host, keys, mix: new Mix(host, keys, PATIENCE_MS), lie: {} };
  });

  function viewOf(queryId: Buffer, query) {
    const record = directory.query(queryId);
    const admitted = readAdmission(directory.consortium, record.admission);
    const signatures = [0, 1].map((replica) => ({
      replica,
      signature: directory.replicas[replica].sign(certificateStatement(queryId)),
    }));
    return {
      queryId,
      query,
      admitted,
      responders: record.responders,
      call: { queryId, query, proof: TRUE_PROOF },
      ask: { certificate: { admission: record.admission, signatures }, query },
      placed: (position: number, fill?) => ({
        position,
        answer: answerBy(record.responders[position].key, queryId, fill),
      }),
      partOf: (index: number) =>
        new QueryPart(replicas[index].host, replicas[index].keys, admitted, record.query, record, index),
    };
  }

  directory.list(directory.sites.slice(1));
  const consent = directory.grant(directory.sites[0], account);
  function admit(changes = {}) {
    const query = {
      setSize: 2,
      requesterKey: hash('key'),
      points: pointsFor(2),
      mark: Buffer.alloc(16),
      ...changes,
    };
    return viewOf(directory.idOf(directory.sites[0], { admit: { consent, query: headerOf(query) } }), query);
  }
  async function admitAudit(claimedSeed = hash('seed')) {
    const { query } = await auditQuery(pool, hash('seed'), 2);
    const admitAudit = { account, seed: claimedSeed, query: headerOf(query) };
    return viewOf(directory.idOf(directory.replicas[0], { admitAudit }), query);
  }
  return {
    directory,
    curve,
    replicas,
    host: replicas[0].host,
    mix: replicas[0].mix,
    consent,
    stop,
    admit,
    admitAudit,
    ...admit(),
  };
}
