import { ANSWER_BYTES } from '../../crypto/answer-list.js';
import {
  type AdmittedQuery,
  ASKING_MARGIN_MS,
  certifies,
  hasRightLength,
  isAdmittedQuery,
} from '../../protocol/admission.js';
import { detached } from '../../protocol/codec.js';
import type { Answer, AskCall, AskedResponder, PlacedAnswer, SealedList } from '../../protocol/generated/messages.js';
import { answerStatement } from '../../protocol/mix-statements.js';
import { UnalikeError } from '../../runtime/errors.js';
import { unlessAborted } from '../../runtime/waiting.js';
import type { MixHost } from './mix-host.js';

const PROOF_BYTES = 64;
const SIGNATURE_BYTES = 64;

export interface Placed extends PlacedAnswer {
  readonly answer: Answer;
}

export function listOf(answers: readonly Placed[]): SealedList {
  return {
    answered: answers.map(({ position }) => position),
    list: Buffer.concat(answers.map(({ answer }) => answer.sealed)),
  };
}

function hasForm({ sealed, proof, signature }: Answer): boolean {
  return sealed.length === ANSWER_BYTES && proof.length === PROOF_BYTES && signature.length === SIGNATURE_BYTES;
}

/** Stands for an answer that has the form, in less memory. */
function textOf({ sealed, proof, signature }: Answer): string {
  return Buffer.concat([sealed, proof, signature]).toString('latin1');
}

/** One replica's dealings with the responders of one query. It asks each at most once, whoever wants to know. */
export class Gathering {
  private readonly attempts = new Map<number, Promise<Answer | undefined>>();
  private readonly verified = new Map<number, string>();

  private settled = 0;
  private markHalfHeard = () => {};
  /** Resolves once half of the responders have answered, or have failed to. */
  readonly halfHeard = new Promise<void>((resolve) => {
    this.markHalfHeard = resolve;
  });

  constructor(
    private readonly host: MixHost,
    private readonly admitted: AdmittedQuery,
    private readonly responders: readonly AskedResponder[],
  ) {}

  get positions(): number[] {
    return [...this.responders.keys()];
  }

  /** Throws unless a correct responder would answer this call, since its silence is about to be held against it. */
  checkCall(call: AskCall | null): AskCall {
    if (
      call?.certificate &&
      call.query &&
      hasRightLength(this.admitted, call.query) &&
      isAdmittedQuery(this.admitted, call.query) &&
      certifies(call.certificate, this.admitted)
    ) {
      return call;
    }
    throw new UnalikeError('invalid-argument', 'The query or its certificate is not the admitted one.');
  }

  /** What the responder gave, not yet verified. */
  async ask(call: AskCall, position: number): Promise<PlacedAnswer> {
    let attempt = this.attempts.get(position);
    const responder = this.responders[position];
    if (!attempt && responder) {
      if (Date.now() > this.admitted.expiresAt - ASKING_MARGIN_MS) {
        throw new UnalikeError('unavailable', 'The time to ask responders is over.');
      }
      attempt = this.host.askResponder(responder, call).then((answer) => {
        if (2 * ++this.settled >= this.responders.length) this.markHalfHeard();
        return answer && hasForm(answer) ? detached('Answer', answer) : undefined;
      });
      this.attempts.set(position, attempt);
    }
    // A replica that is closing its own links must not take that for a responder's silence.
    return { position, answer: (attempt && (await unlessAborted(attempt, this.host.stopping))) ?? null };
  }

  /** Those answers that their responders signed, and whose seals they made themselves. */
  async genuine(answers: readonly PlacedAnswer[]): Promise<Placed[]> {
    const { id } = this.admitted;
    const placed = answers
      .slice(0, this.responders.length)
      .filter((each): each is Placed => each.answer !== null && hasForm(each.answer));
    const known = new Set(placed.filter(({ position, answer }) => textOf(answer) === this.verified.get(position)));
    const claimed = placed.flatMap((each) => {
      const { position, answer } = each;
      const responderKey = this.responders[position]?.key;
      if (known.has(each) || !responderKey) return [];
      return [{ each, claim: { ...answer, responderKey, statement: answerStatement(id, responderKey, answer) } }];
    });
    if (claimed.length > 0) {
      const proved = await this.host.pool.run('verifyAnswers', {
        context: id,
        answers: claimed.map(({ claim }) => claim),
      });
      for (const { each } of claimed.filter((_, at) => proved[at])) {
        known.add(each);
        this.verified.set(each.position, textOf(each.answer));
      }
    }
    return placed.filter((each) => known.has(each));
  }
}
