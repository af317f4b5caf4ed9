import { Resolver } from 'node:dns/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from 'pino';
import { accountKey } from '../../protocol/account.js';
import type { ConsentFacts } from '../directory/consent-records.js';
import { type ConsentDirectory, currentFacts, lacksAttestation } from './consent-directory.js';
import type { ConsentMetrics } from './consent-metrics.js';
import type { LookUpTxt } from './dkim.js';
import type { LinkRecords } from './link-records.js';
import { SenderAllowance } from './sender-allowance.js';
import { MAX_MAIL_BYTES, type SentMailVerdict, smtpReply } from './sent-mail-verdict.js';

/** For each peer, and for all of SMTP together. */
export const MAX_MAILS_IN_PROGRESS = 64;
const DNS_TIMEOUT_MS = 3000;
/** A replica may be a moment behind those that told the site of the consent. */
const CATCH_UP_POLLS = 20;
const CATCH_UP_POLL_MS = 100;

export interface AttesterOptions {
  readonly directory: ConsentDirectory;
  readonly records: LinkRecords;
  readonly log: Logger;
  readonly metrics: ConsentMetrics;
  /** In place of DNS. */
  readonly lookUp: LookUpTxt | undefined;
  forwardMail(raw: Buffer): void;
}

/** Where a mail came from: over SMTP from a host, or from the replica that received it. */
export type MailSource = { readonly host: string } | { readonly peer: string };

/** Checks a mail that a person sent, trusting nothing of whoever passed it on, and attests. */
export class SentMailAttester {
  private readonly allowances = { hosts: new SenderAllowance(), peers: new SenderAllowance() };
  private readonly inProgress = new Map<string, number>();
  private readonly resolver = new Resolver({ timeout: DNS_TIMEOUT_MS, tries: 2 });
  private readonly lookUp: LookUpTxt;
  private closed = false;

  constructor(private readonly options: AttesterOptions) {
    this.lookUp = options.lookUp ?? ((name) => this.resolver.resolveTxt(name));
  }

  /** Never rejects. */
  async receive(raw: Buffer, source: MailSource): Promise<SentMailVerdict> {
    const verdict = await this.admit(raw, source);
    const { code } = smtpReply(verdict);
    this.options.metrics.sentMail(code < 400 ? 'accepted' : code < 500 ? 'deferred' : 'refused');
    this.options.log.debug({ verdict, peer: 'peer' in source ? source.peer : undefined }, 'Judged a sent mail');
    return verdict;
  }

  close(): void {
    this.closed = true;
    this.resolver.cancel();
  }

  private async admit(raw: Buffer, source: MailSource): Promise<SentMailVerdict> {
    const allowed =
      'peer' in source
        ? this.allowances.peers.spend(source.peer, raw.length)
        : this.allowances.hosts.spend(source.host, raw.length);
    if (raw.length > MAX_MAIL_BYTES) return 'too-large';
    const lane = 'peer' in source ? source.peer : '';
    const ahead = this.inProgress.get(lane) ?? 0;
    if (!allowed || ahead >= MAX_MAILS_IN_PROGRESS) return 'busy';
    this.inProgress.set(lane, ahead + 1);
    try {
      return await this.judge(raw, 'host' in source);
    } catch (error) {
      // A parser's message could quote the mail.
      this.options.log.warn({ cause: (error as Error).name }, 'A sent mail could not be judged');
      return 'unavailable';
    } finally {
      this.inProgress.set(lane, (this.inProgress.get(lane) ?? 1) - 1);
    }
  }

  private async judge(raw: Buffer, forward: boolean): Promise<SentMailVerdict> {
    const { directory, records, forwardMail } = this.options;
    const { consortiumId, policy } = directory.roster();
    if (!policy.mailbox) return 'wrong-recipient';
    // The mail parsers are large, and many replicas never need them.
    const { readClaim } = await import('./sent-mail-claim.js');
    const claim = await readClaim(raw, policy.mailbox, policy.standingDays);
    if (typeof claim === 'string') return claim;

    const facts = await this.awaitConsent(claim.consent);
    if (facts?.state !== 'pending' && facts?.state !== 'granted') return 'not-pending';
    if (!accountKey(consortiumId, claim.account).equals(facts.account)) return 'wrong-sender';
    const { checkSignature } = await import('./sent-mail-signature.js');
    const fault = await checkSignature(claim, this.lookUp);
    if (fault) return fault;

    return records.update(facts, async ({ denial }) => {
      const now = currentFacts(directory, facts.id);
      if (denial !== 'none' || (now?.state !== 'pending' && now?.state !== 'granted')) return 'not-pending';
      const standing = claim.standingDays !== undefined;
      const isOpen = (facts?: ConsentFacts) => facts?.state !== 'granted' || (standing && facts.offer !== undefined);
      // Only after the signature, so that a stranger's mail costs the peers nothing.
      if (forward && isOpen(now)) forwardMail(raw);
      if (!lacksAttestation(directory, now, standing)) return 'accepted';
      return directory.order({ attestation: { consent: facts.id, byMail: true, standing, locale: claim.locale } }).then(
        () => 'accepted',
        () => (isOpen(currentFacts(directory, facts.id)) ? 'unavailable' : 'accepted'),
      );
    });
  }

  private async awaitConsent(id: Buffer): Promise<ConsentFacts | undefined> {
    for (let poll = 0; !this.closed; poll++) {
      const facts = currentFacts(this.options.directory, id);
      if (facts || poll >= CATCH_UP_POLLS) return facts;
      await sleep(CATCH_UP_POLL_MS, undefined, { ref: false });
    }
    throw new Error('The consent service is closed.');
  }
}
