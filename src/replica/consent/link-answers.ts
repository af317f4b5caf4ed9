import { timingSafeEqual } from 'node:crypto';
import { hex } from '../../crypto/bytes.js';
import type { Identity } from '../../crypto/signature.js';
import type { ConsentFacts } from '../directory/consent-records.js';
import { type ConsentDirectory, currentFacts, lacksAttestation } from './consent-directory.js';
import type { ConsentMetrics } from './consent-metrics.js';
import type { LinkRecord, LinkRecords, SaveRecord } from './link-records.js';
import { claimedConsent, isLinkToken } from './link-token.js';
import { type LinkView, linkView, MAX_WRONG_CODES } from './link-view.js';
import type { OwedOperations } from './owed-operations.js';
import type { StopLink } from './stop-link.js';
import { readTypedCode } from './typed-code.js';

/** For one link, at once. */
export const MAX_WAITING_FORMS = 16;

/** Why a form had no effect. */
export const PROBLEMS = ['no-code', 'wrong-code', 'no-action', 'unavailable'] as const;
export type Problem = (typeof PROBLEMS)[number];

export interface Confirmation {
  readonly typed: string;
  readonly standing: boolean;
  /** The page's language, if the browser chose it. */
  readonly locale?: string;
}

export interface LinkParts {
  readonly directory: ConsentDirectory;
  readonly identity: Identity;
  readonly records: LinkRecords;
  readonly owed: OwedOperations;
  readonly stopLink: StopLink;
  readonly metrics: ConsentMetrics;
}

type Work = (facts: ConsentFacts, record: LinkRecord, save: SaveRecord) => Promise<Problem | undefined>;

/** A denial takes the place of a confirmation that is still owed. */
const answerOf = ({ id }: ConsentFacts) => `answer/${hex(id)}`;

/** What opening a link and sending its forms do. Knows nothing of HTTP. A form resolves once `look` shows its effect. */
export class LinkAnswers {
  private readonly waiting = new Map<string, number>();

  constructor(private readonly parts: LinkParts) {}

  /** Changes nothing. */
  async look(token: string): Promise<LinkView> {
    const { directory, records, owed, stopLink } = this.parts;
    const consent = this.authenticate(token);
    if (typeof consent === 'string') return { state: consent };
    const record = await records.read(consent);
    const facts = currentFacts(directory, consent.id);
    if (!facts) return { state: 'ended' };
    const debts = { owesAnswer: owed.has(answerOf(facts)), owesStop: stopLink.isStopping(facts.account) };
    return linkView(facts, { replica: directory.name, record, ...debts });
  }

  async confirm(token: string, { typed, standing, locale }: Confirmation): Promise<Problem | undefined> {
    const { directory, owed, metrics } = this.parts;
    const code = readTypedCode(typed);
    if (code === undefined) return 'no-code';
    return this.inTurn(token, async (facts, record, save) => {
      const isLive = facts.state === 'pending' || facts.state === 'granted';
      const isUsable = isLive && record.denial === 'none' && record.wrongCodes < MAX_WRONG_CODES;
      // A code that could add nothing is not compared, so a confirmed link tells nobody which code is right.
      if (!isUsable || !lacksAttestation(directory, facts, standing) || owed.has(answerOf(facts))) return undefined;
      if (!timingSafeEqual(Buffer.from(code), Buffer.from(facts.code))) {
        const wrongCodes = record.wrongCodes + 1;
        const locks = wrongCodes === MAX_WRONG_CODES;
        await save({ wrongCodes });
        if (locks) await owed.add(`lock/${hex(facts.id)}`, { linkLocked: { consent: facts.id } });
        metrics.answer('wrong-code');
        return 'wrong-code';
      }
      const agreedIn = standing ? (locale ?? record.locale ?? 'en') : undefined;
      await owed.add(answerOf(facts), { attestation: { consent: facts.id, standing, locale: agreedIn } });
      metrics.answer('confirmed');
      return undefined;
    });
  }

  deny(token: string): Promise<Problem | undefined> {
    const { owed, metrics } = this.parts;
    return this.inTurn(token, async (facts, record, save) => {
      if (record.denial === 'ordered') return undefined;
      await owed.add(answerOf(facts), { deny: { consent: facts.id } });
      // The directory may not heed a lone denial. This replica honours it regardless.
      await save({ denial: 'ordered' });
      metrics.answer('denied');
      return undefined;
    });
  }

  async stop(token: string): Promise<undefined> {
    const consent = this.authenticate(token);
    if (typeof consent === 'string') return;
    await this.parts.records.update(consent, async ({ stopped }, save) => stopped || save({ stopped: true }));
    await this.parts.stopLink.stopAccount(consent.account);
  }

  private authenticate(token: string): ConsentFacts | 'unknown' | 'ended' | 'busy' {
    const { directory, identity } = this.parts;
    const id = claimedConsent(identity, token);
    if (!id) return 'unknown';
    const facts = directory.readConsent(id);
    if (!facts) return directory.isCurrent() ? 'ended' : 'busy';
    return isLinkToken(identity, facts, token) ? facts : 'unknown';
  }

  /** Runs `work` when the link's earlier forms are stored, and then gives the directory one chance to take the answer. */
  private async inTurn(token: string, work: Work): Promise<Problem | undefined> {
    const { directory, records, owed, metrics } = this.parts;
    const consent = this.authenticate(token);
    if (typeof consent === 'string') return undefined;
    const ahead = this.waiting.get(token) ?? 0;
    if (ahead >= MAX_WAITING_FORMS) return 'unavailable';
    this.waiting.set(token, ahead + 1);
    try {
      const problem = await records.update(consent, async (record, save) => {
        const facts = currentFacts(directory, consent.id);
        return facts && work(facts, record, save);
      });
      await owed.tried(answerOf(consent));
      if (owed.has(answerOf(consent))) metrics.answer('unavailable');
      return problem;
    } finally {
      const left = (this.waiting.get(token) ?? 1) - 1;
      if (left > 0) this.waiting.set(token, left);
      else this.waiting.delete(token);
    }
  }
}
