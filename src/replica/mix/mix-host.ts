import type { Logger } from 'pino';
import type { Identity } from '../../crypto/signature.js';
import type { CurvePool } from '../../curve-pool/pool.js';
import type { CallInitOf, ReplyOf } from '../../net/link.js';
import type { Answer, AskCall, AskedResponder, EvidenceInit } from '../../protocol/generated/messages.js';
import type { LocalDirectory } from '../ordering/local-directory.js';

export type MixCall = 'certify' | 'endorse' | 'shuffle' | 'open';

/** All that the mix needs from the rest of its replica. */
export interface MixHost {
  readonly identity: Identity;
  readonly log: Logger;
  readonly pool: CurvePool;
  readonly directory: LocalDirectory;
  /** Aborts when the replica stops. */
  readonly stopping: AbortSignal;
  callReplica<Kind extends MixCall>(
    key: Buffer,
    kind: Kind,
    call: CallInitOf<Kind>,
    signal: AbortSignal,
  ): Promise<ReplyOf<Kind>>;
  /** Tries in earnest. Undefined means that the responder is down, refused or was too slow. */
  askResponder(responder: AskedResponder, call: AskCall): Promise<Answer | undefined>;
  report(evidence: EvidenceInit): void;
}
