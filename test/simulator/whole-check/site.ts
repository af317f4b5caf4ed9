import { CallScope } from '../../../src/client/instance/call-scope.js';
import { Checker } from '../../../src/client/requester/checker.js';
import { ConsentWatch } from '../../../src/client/requester/consent-watch.js';
import { QueryRunner } from '../../../src/client/requester/query-runner.js';
import { Requester } from '../../../src/client/requester/requester.js';
import { Responder } from '../../../src/client/responder/responder.js';
import { unlessAborted, withDeadline } from '../../../src/runtime/waiting.js';
import { pool, type World } from './world.js';

export const SET_SIZE = 2;
export const TIMEOUT_MS = 30_000;
const PATIENCE_MS = 1500;

/** The shipped requester and responder, with a store that holds `digests`. */
export class Site {
  readonly name: string;
  requester: Requester;
  down = false;
  /** If corrupt, how it answers. */
  lie;
  private readonly notes = new Map();
  private responder: Responder;

  constructor(
    readonly world: World,
    readonly identity,
    readonly digests: readonly Buffer[],
  ) {
    this.name = identity.name;
    this.requester = this.makeRequester(new CallScope(TIMEOUT_MS));
    this.start();
  }

  /** What it has stored of verdicts outlasts it. */
  makeRequester(scope: CallScope) {
    const { world, identity, notes } = this;
    const directory = this.directoryClient();
    const route = {
      get consortium() {
        return world.directory.consortium;
      },
      withDirectory: (_nonce, work) => work(directory),
      withoutOwnEntry: (_query, run) => run(),
      pay: async () => ({}),
      granted: () => {},
    };
    const checker = new Checker({
      identity,
      pool,
      route,
      runner: new QueryRunner(pool, PATIENCE_MS),
      timeoutMs: TIMEOUT_MS,
      memory: {
        remember: async (id, value) => void notes.set(id.toString('hex'), value),
        recall: async (id) => notes.get(id.toString('hex')),
      },
      onFailure: (error) => world.promises.broken(error),
    });
    return new Requester({
      identity,
      route,
      checker,
      scope,
      watch: new ConsentWatch(),
      defaults: () => ({ setSize: SET_SIZE }),
      onVerdict: () => {},
    });
  }

  /** Starts with no memory of what it has answered. */
  start() {
    this.down = false;
    this.responder = new Responder({
      pool,
      onFailure: (error) => this.world.promises.broken(error),
      digestsFor: async (_account, admitted) => {
        if (!this.lie) this.world.promises.answering(this, admitted);
        return this.digests;
      },
    });
  }

  crash() {
    this.down = true;
  }

  answer(call, link) {
    const consortium = () => this.world.directory.consortium;
    const honest = () => this.responder.answer(call, link, { identity: this.identity, consortium });
    return this.lie ? this.lie(call, honest) : honest();
  }

  private directoryClient() {
    const { world } = this;
    const roundTripMs = () => world.roundTripMs(this);
    const keep = (replica) => {
      const call = (kind, sent, { signal, timeoutMs = TIMEOUT_MS }) =>
        withDeadline(timeoutMs, [signal], (bound) => unlessAborted(replica.call(this, kind, sent), bound));
      const link = { call, isOpen: true };
      return { key: replica.identity.publicKey, link, ready: async () => link, tried: async () => {} };
    };
    return {
      get consortium() {
        return world.directory.consortium;
      },
      get roundTripMs() {
        return roundTripMs();
      },
      get replicas() {
        return world.replicas.map(keep);
      },
      replica: (key) => world.replicas.map(keep).find((each) => each.key.equals(key)),
      order: async (operation, { signal }) => {
        const result = await world.order(this, operation, signal);
        // A corrupt replica can always be the first to reply.
        const repliers = world.replicas.filter(({ lie }) => world.random.chance(lie ? 0.9 : 0.3));
        return { ...result, repliers: repliers.map(({ identity }) => identity.publicKey) };
      },
    };
  }
}
