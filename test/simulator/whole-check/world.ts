import { hash } from '../../../src/crypto/hash.js';
import { packed, unpacked } from '../../../src/curve-pool/transfer.js';
import runTask from '../../../src/curve-pool/worker.js';
import { decode, encode } from '../../../src/protocol/codec.js';
import { errorOfRefusal } from '../../../src/protocol/refusals.js';
import { UnalikeError } from '../../../src/runtime/errors.js';
import { unlessAborted } from '../../../src/runtime/waiting.js';
import { idealDirectory } from '../../support/ideal-directory.js';
import type { Random } from '../world/random.js';
import { Promises } from './promises.js';
import { sleep } from './runtime.js';

export const LOST = new UnalikeError('unavailable', 'The message was lost.');
/** A link may be refused, or hang. */
const LOSS_NOTICED_MS = [1, 1, 2000];

/** The curve workers' own code, on this thread. */
export const pool = {
  run: async (name, argument) => unpacked(runTask({ name, argument: unpacked(packed(argument)) })),
};

/** As a message is after crossing a link. */
export const carried = (type, kind, message) => decode(type, encode(type, { [kind]: message }))[kind];

/** The network, and a log that stands in for consensus: it orders what reaches it, and replicas follow with a lag. */
export class World {
  readonly directory;
  readonly promises = new Promises(this);
  readonly reached = new Map<string, number>();
  /** The directory after each operation. */
  readonly log = [];
  readonly replicas = [];
  readonly sites = [];
  /** Each says whether two parties are cut off from each other. */
  readonly cuts = new Set<(one, other) => boolean>();
  longestDelayMs = 20;
  /** The delay that distance adds between two parties, one way. */
  baseMs = (_one, _other) => 0;
  /** A corrupt primary's chance to go first. */
  beforeOrdering = (_party, _operation) => {};
  /** Of all that happened, to compare two runs by. */
  fingerprint = hash('run');
  private readonly start = Date.now();

  constructor(
    readonly random: Random,
    size,
    private readonly print?: (line: string) => void,
  ) {
    this.directory = idealDirectory(size);
    this.record([]);
  }

  get roster() {
    return this.directory.consortium.current;
  }

  /** The directory as this replica has it. */
  seenBy({ sequence }) {
    const { consortium, pairs } = this.log[sequence];
    return { consortium, get: (key) => pairs.get(Buffer.from(key).toString('hex')) };
  }

  /** A replica has started, and catches up. */
  started(replica) {
    replica.follow(this.log.length - 1);
  }

  trace(line: string) {
    const timed = `${String(Date.now() - this.start).padStart(7)} ${line}`;
    this.fingerprint = hash('run', this.fingerprint, timed);
    this.print?.(timed);
  }

  reach(what: string) {
    this.reached.set(what, (this.reached.get(what) ?? 0) + 1);
    this.trace(what);
  }

  isCut(one, other) {
    return one.down || other.down || [...this.cuts].some((cuts) => cuts(one, other) || cuts(other, one));
  }

  delayMs(one?, other?) {
    return Math.round(one && other ? this.baseMs(one, other) : 0) + this.random.between(1, this.longestDelayMs);
  }

  /** As a party's links would measure it, to the farthest replica. */
  roundTripMs(party) {
    return 2 * Math.max(...this.replicas.map((replica) => this.baseMs(party, replica)));
  }

  private async cross(isLost: () => boolean, one?, other?) {
    await sleep(this.delayMs(one, other));
    if (!isLost()) return;
    await sleep(this.random.pick(LOSS_NOTICED_MS));
    throw LOST;
  }

  async call(from, to, kind: string, serve) {
    await this.cross(() => this.isCut(from, to), from, to);
    this.trace(`${from.name} > ${to.name}: ${kind}`);
    return serve().finally(() => this.cross(() => this.isCut(from, to), to, from));
  }

  /** An operation may be lost on its way, or be executed and its result lost. */
  order(party, operation, signal: AbortSignal) {
    const isLost = () => this.replicas.filter((replica) => this.isCut(party, replica)).length > this.roster.faults;
    const ordering = async () => {
      await this.cross(isLost);
      this.beforeOrdering(party, operation);
      const result = this.execute(party, operation);
      const sequence = this.log.length - 1;
      await this.cross(isLost);
      await party.executed?.(sequence);
      if (result.failure) throw errorOfRefusal(result.failure);
      return result;
    };
    return unlessAborted(ordering(), signal);
  }

  execute(party, operation) {
    const notices = [];
    this.directory.onNotice = (notice) => notices.push(notice);
    const result = this.directory.execute(party.identity, operation);
    const digest = hash('executed', encode('Operation', operation), encode('Result', result)).toString('hex', 0, 4);
    this.trace(`log: ${Object.keys(operation)} by ${party.name} (${digest}): ${result.failure?.message ?? 'done'}`);
    if (result.failure?.reason) this.reach(`refused: ${result.failure.reason}`);
    else if (!result.failure) this.promises.executed(party, operation, result);
    this.record(notices);
    return result;
  }

  private record(notices) {
    const { pairs, consortium } = this.directory;
    const sequence = this.log.push({ pairs: new Map(pairs), consortium, notices }) - 1;
    for (const replica of this.replicas) {
      setTimeout(() => replica.follow(sequence), this.random.between(1, this.longestDelayMs));
    }
  }
}
