import { ANSWER_BYTES } from '../../crypto/answer-list.js';
import { hex } from '../../crypto/bytes.js';
import { hash } from '../../crypto/hash.js';
import { type AdmittedQuery, certificateStatement, hasRightLength, isAdmittedQuery } from '../../protocol/admission.js';
import type {
  AskedResponder,
  EndorseCall,
  EndorseReply,
  Opening,
  QueryHeader,
  QueryRecord,
  QueryRef,
  ReplicaSignature,
  SealedList,
  Shuffle,
} from '../../protocol/generated/messages.js';
import {
  endorsementStatement,
  openingStatement,
  shuffleStatement,
  signedByReplica,
} from '../../protocol/mix-statements.js';
import { auditQuery, formContext } from '../../protocol/queries.js';
import { errorOfReason } from '../../protocol/refusals.js';
import { UnalikeError } from '../../runtime/errors.js';
import { queries } from '../directory/tables.js';
import { Gathering, listOf } from './gathering.js';
import type { KeyHolder } from './key-holder.js';
import type { MixHost } from './mix-host.js';

const EMPTY = Buffer.alloc(0);

function refusal(message: string): UnalikeError {
  return new UnalikeError('invalid-argument', message);
}

/**
 * One replica's part in one admitted query. Each step checks all that it relies on, so any replica, corrupt or not,
 * may call for any step in any order.
 */
export class QueryPart {
  readonly gathering: Gathering;
  readonly responders: readonly AskedResponder[];
  readonly consent: Buffer;
  readonly auditSeed: Buffer | undefined;
  private readonly provedShuffles = new Set<string>();
  private formChecked = false;

  constructor(
    private readonly host: MixHost,
    private readonly keys: KeyHolder,
    readonly admitted: AdmittedQuery,
    readonly header: QueryHeader,
    record: QueryRecord,
    /** This replica's index in the admission's roster. */
    readonly replica: number,
  ) {
    this.responders = record.responders;
    this.consent = record.consent;
    this.auditSeed = record.auditSeed.length > 0 ? record.auditSeed : undefined;
    this.gathering = new Gathering(host, admitted, record.responders);
  }

  /** f+1 shuffles hide a real query's answers. An audit's are meant to be traced, and an empty list hides nothing. */
  shufflesNeeded(list: Buffer): number {
    return this.auditSeed || list.length === 0 ? 0 : this.admitted.roster.faults + 1;
  }

  /** Throws if this try ended with a gap, and so will never have a sealed list. */
  sealed(): SealedList | undefined {
    const record = queries.get(this.host.directory.state, this.admitted.id);
    if (record?.postponed) throw errorOfReason('query-postponed');
    return record?.sealed ?? undefined;
  }

  /** Throws unless this is the admitted query, and tests one guess. */
  async checkQuery({ query, proof }: Pick<QueryRef, 'query' | 'proof'>): Promise<void> {
    const { roster } = this.admitted;
    if (this.formChecked) return;
    if (!query || !isAdmittedQuery(this.admitted, query)) throw refusal('The query is not the one that was admitted.');
    if (!hasRightLength(this.admitted, query)) throw refusal('The query has the wrong length for its set size.');
    const claim = { query, proof, context: formContext(roster, this.consent) };
    if (!(await this.host.pool.run('verifyQuery', claim))) {
      throw refusal('The query is malformed: a point does not decode, its key is the identity, or its proof is false.');
    }
    this.formChecked = true;
  }

  /** A certificate has a correct replica's signature, so responders need not check a query's form themselves. */
  async certify(call: Pick<QueryRef, 'query' | 'proof'>): Promise<ReplicaSignature> {
    await (this.auditSeed ? this.checkAudit() : this.checkQuery(call));
    return { replica: this.replica, signature: this.host.identity.sign(certificateStatement(this.admitted.id)) };
  }

  async endorse({ answers, ask }: EndorseCall): Promise<EndorseReply> {
    const { gathering } = this;
    const ascending = answers.every(({ position }, at) => position > (answers[at - 1]?.position ?? -1));
    const genuine = ascending ? await gathering.genuine(answers) : [];
    if (genuine.length < answers.length)
      throw refusal('The list repeats a responder, or holds an answer that is not genuine.');
    const sealed = listOf(genuine);
    const missing = gathering.positions.filter((position) => !sealed.answered.includes(position));
    if (missing.length > 0) {
      const call = gathering.checkCall(ask);
      const found = await gathering.genuine(
        await Promise.all(missing.map((position) => gathering.ask(call, position))),
      );
      if (found.length > 0) return { found, signature: EMPTY };
    }
    return { found: [], signature: this.host.identity.sign(endorsementStatement(this.admitted.id, sealed)) };
  }

  /** Any list may be shuffled: that reveals nothing, and only a chain from the sealed list is ever opened. */
  async shuffle(input: Buffer): Promise<Shuffle> {
    const fits = input.length > 0 && input.length <= this.responders.length * ANSWER_BYTES;
    const shuffled = fits && (await this.host.pool.run('shuffle', { ...this.shuffleKeys(), list: input }));
    if (!shuffled) throw refusal('The list cannot be shuffled.');
    const turn = { replica: this.replica, ...shuffled };
    const statement = shuffleStatement(this.admitted.id, this.header.requesterKey, input, turn);
    this.provedShuffles.add(hex(hash('proved', statement)));
    return { ...turn, signature: this.host.identity.sign(statement) };
  }

  /** Throws unless the turn is signed and proved. A signed bad proof is reported. */
  async checkShuffle(input: Buffer, shuffle: Shuffle): Promise<void> {
    const { id, roster, bytes: admission } = this.admitted;
    const { requesterKey } = this.header;
    const statement = shuffleStatement(id, requesterKey, input, shuffle);
    if (!signedByReplica(roster, statement, shuffle)) throw refusal('A shuffle is not signed by its mixer.');
    const name = hex(hash('proved', statement));
    if (this.provedShuffles.has(name)) return;
    const claim = { ...this.shuffleKeys(), input, output: shuffle.list, proof: shuffle.proof };
    if (!(await this.host.pool.run('verifyShuffle', claim))) {
      this.host.report({ badShuffle: { admission, requesterKey, input, shuffle } });
      throw refusal("A shuffle's proof does not verify.");
    }
    this.provedShuffles.add(name);
  }

  async open(chain: readonly Shuffle[]): Promise<Opening> {
    const { directory, pool, identity } = this.host;
    const { id, mixKey } = this.admitted;
    await this.checkAudit();
    const sealed = await directory.until(() => this.sealed(), 'the sealed list');
    const needed = this.shufflesNeeded(sealed.list);
    if (chain.length !== needed || new Set(chain.map(({ replica }) => replica)).size !== needed) {
      throw refusal(`A list is opened only after ${needed} shuffles by distinct replicas.`);
    }
    await Promise.all(chain.map((shuffle, at) => this.checkShuffle(chain[at - 1]?.list ?? sealed.list, shuffle)));
    const list = chain.at(-1)?.list ?? sealed.list;
    const opened =
      list.length > 0
        ? await pool.run('openList', { context: id, share: (await this.keys.held(mixKey)).share, list })
        : { publicShare: EMPTY, parts: EMPTY, proof: EMPTY };
    const opening = { replica: this.replica, ...opened };
    return { ...opening, signature: identity.sign(openingStatement(id, list, opening)) };
  }

  /** Throws unless a peer's opening is signed, is made with its true share, and is proved. */
  async checkOpening(list: Buffer, opening: Opening): Promise<void> {
    const { id, roster, mixKey, bytes: admission } = this.admitted;
    if (!signedByReplica(roster, openingStatement(id, list, opening), opening))
      throw refusal('An opening is not signed.');
    if (list.length === 0) {
      const { publicShare, parts, proof } = opening;
      if (publicShare.length + parts.length + proof.length > 0) throw refusal('An empty list has nothing to open.');
      return;
    }
    if (!(await this.host.pool.run('verifyOpening', { context: id, list, ...opening }))) {
      this.host.report({ badOpening: { admission, list, opening } });
      throw refusal("An opening's proof does not verify.");
    }
    if (!(await this.keys.held(mixKey)).publicShares[opening.replica]?.equals(opening.publicShare)) {
      throw refusal('An opening was made with a false share.');
    }
  }

  private shuffleKeys() {
    return { context: this.admitted.id, mixKey: this.admitted.mixKey, requesterKey: this.header.requesterKey };
  }

  /** An audit needs no consent and is opened unshuffled, so it must be the one query that its seed gives. */
  private async checkAudit(): Promise<void> {
    if (!this.auditSeed || this.formChecked) return;
    const { query } = await auditQuery(this.host.pool, this.auditSeed, this.header.setSize);
    if (!isAdmittedQuery(this.admitted, query)) throw refusal('The audit does not follow from its seed.');
    this.formChecked = true;
  }
}
