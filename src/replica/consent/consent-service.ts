import type { Logger } from 'pino';
import { Gauge, type Registry } from 'prom-client';
import type { Identity } from '../../crypto/signature.js';
import { readCertificate } from '../../files/certificate.js';
import type { Database } from '../../files/database.js';
import { accountKey, canonicalAccount } from '../../protocol/account.js';
import type { AddressCall } from '../../protocol/generated/messages.js';
import { readLocale } from '../../protocol/locale.js';
import { UnalikeError } from '../../runtime/errors.js';
import { sharedController } from '../../runtime/waiting.js';
import type { ConsentFacts } from '../directory/consent-records.js';
import { Catalogue } from './catalogue.js';
import type { ConsentConfig } from './config.js';
import { type ConsentDirectory, currentFacts } from './consent-directory.js';
import { consentMail, noticeMail } from './consent-mail.js';
import { consentMetrics } from './consent-metrics.js';
import type { InboundServer } from './inbound-server.js';
import { LinkAnswers } from './link-answers.js';
import { LinkRecords } from './link-records.js';
import { LINK_PATH, linkToken } from './link-token.js';
import { ASKING, type Duty, NOTIFYING } from './mail-duties.js';
import { MailRelay } from './mail-relay.js';
import { Mailing } from './mailing.js';
import { OwedOperations } from './owed-operations.js';
import { pageRoutes } from './page-routes.js';
import { type PageServer, startPageServer } from './page-server.js';
import { Postmaster } from './postmaster.js';
import { SentMailAttester } from './sent-mail-attester.js';
import { STOP_PATH, StopLink, stopToken } from './stop-link.js';

export const UPKEEP_MS = 600_000;

export interface ConsentServiceOptions extends ConsentDirectory {
  readonly config: ConsentConfig;
  readonly identity: Identity;
  readonly db: Database;
  readonly log: Logger;
  readonly metrics: Registry;
  /** To all peers. */
  forwardMail(raw: Buffer): void;
  forwardAddress(offer: AddressCall): void;
}

/** A replica's dealings with people: its mails, its pages and the mails that they send. */
export class ConsentService {
  private readonly options;
  private readonly records;
  private readonly answers;
  private readonly mailings;
  private readonly catalogue;
  private readonly stopLink;
  private readonly attester;
  private readonly postmaster;
  private readonly upkeep;
  private readonly servers: (PageServer | InboundServer)[] = [];

  private constructor(
    options: ConsentServiceOptions,
    records: LinkRecords,
    owed: OwedOperations,
    private readonly closing: AbortController,
  ) {
    const { config, identity, name, log } = options;
    const { localDkimRecord } = config;
    const relay = new MailRelay(config);
    const metrics = consentMetrics(options.metrics);
    const shared = { directory: options, records, log, metrics };
    this.catalogue = new Catalogue(config.languages);
    const mailing = (duty: Duty, write: typeof consentMail, pathOf: (facts: ConsentFacts) => string) =>
      new Mailing({
        ...shared,
        duty,
        relay,
        compose: (facts, { address, locale }) => {
          const sender = {
            from: config.from,
            fromName: config.fromName,
            consortium: options.roster().name,
            operator: name,
          };
          const language = this.catalogue.choose([locale]);
          return write({ ...sender, facts, language, to: address, link: config.url + pathOf(facts) });
        },
      });
    const mailings = [
      mailing(ASKING, consentMail, (facts) => LINK_PATH + linkToken(identity, facts)),
      mailing(NOTIFYING, noticeMail, ({ account }) => STOP_PATH + stopToken(identity, account)),
    ];
    new Gauge({
      name: 'unalike_consent_addresses',
      help: 'Addresses held in memory for open consents.',
      registers: [options.metrics],
      collect() {
        this.set(Math.max(...mailings.map(({ addresses }) => addresses)));
      },
    });
    this.options = options;
    this.records = records;
    this.mailings = mailings;
    this.stopLink = new StopLink(options, identity, owed, metrics);
    this.answers = new LinkAnswers({ ...shared, identity, owed, stopLink: this.stopLink });
    this.attester = new SentMailAttester({
      ...shared,
      lookUp: localDkimRecord === undefined ? undefined : async () => [[localDkimRecord]],
      forwardMail: (raw) => options.forwardMail(raw),
    });
    this.postmaster = new Postmaster(config, relay, this.closing.signal);
    this.upkeep = setInterval(() => this.keepUp(), UPKEEP_MS).unref();
  }

  static async open(options: ConsentServiceOptions): Promise<ConsentService> {
    const closing = sharedController();
    const records = await LinkRecords.open(options.db);
    const owed = await OwedOperations.open(options.db, options, closing.signal);
    let consentService: ConsentService | undefined;
    try {
      consentService = new ConsentService(options, records, owed, closing);
      await consentService.listen();
      return consentService;
    } catch (error) {
      closing.abort();
      await consentService?.close();
      throw error;
    }
  }

  /** The address that this replica's mails come from. */
  get sender(): string {
    return this.options.config.from;
  }

  /** The caller has checked that the address comes from the consent's requester, or from a peer. */
  offerAddress(id: Buffer, address: string, locale?: string): void {
    const facts = currentFacts(this.options, id);
    if (!facts) throw new UnalikeError('consent-expired', 'This replica does not know the consent. Request a new one.');
    const canonical = canonicalAccount(address);
    if (!accountKey(this.options.roster().consortiumId, canonical).equals(facts.account)) {
      throw new UnalikeError('invalid-account', "The address is not that of the consent's account.");
    }
    for (const mailing of this.mailings) mailing.offer(facts, { address: canonical, locale: readLocale(locale) });
  }

  /**
   * Takes an address from the consent's requester. Where a standing consent may serve, it resolves once the directory
   * knows that this replica holds it. The peers get it too, or the site could pick the notice's sender by telling few.
   */
  async takeAddress({ consent, address, locale }: AddressCall): Promise<void> {
    this.offerAddress(consent, address, locale);
    const facts = currentFacts(this.options, consent);
    if (!facts?.use || facts.state !== 'pending' || facts.use.holders.includes(this.options.name)) return;
    this.options.forwardAddress({ consent, address: canonicalAccount(address), locale: readLocale(locale) ?? '' });
    await this.options.order({ holdAddress: { consent } });
  }

  consentChanged(id: Buffer): void {
    for (const mailing of this.mailings) mailing.changed(id);
  }

  receiveForwardedMail(peer: string, raw: Buffer): void {
    void this.attester.receive(raw, { peer });
  }

  async close(): Promise<void> {
    clearInterval(this.upkeep);
    this.closing.abort();
    this.attester.close();
    await Promise.all([...this.mailings, ...this.servers.splice(0)].map((part) => part.close()));
  }

  private async listen(): Promise<void> {
    const { config, log } = this.options;
    const certificate = config.tls && readCertificate(config.tls);
    const routes = pageRoutes({
      answers: this.answers,
      stopLink: this.stopLink,
      catalogue: this.catalogue,
      directory: this.options,
      log,
    });
    this.servers.push(await startPageServer(routes, config.listen, certificate));
    if (!config.inbound) return;
    const { startInboundServer } = await import('./inbound-server.js');
    const inbound = await startInboundServer({
      at: config.inbound.listen,
      hostname: new URL(config.url).hostname,
      certificate,
      log,
      mailbox: () => this.options.roster().policy.mailbox,
      receive: (raw, host) => this.attester.receive(raw, { host }),
      receiveForPostmaster: (raw) => this.postmaster.receive(raw),
    });
    this.servers.push(inbound);
  }

  private keepUp(): void {
    const { config, log } = this.options;
    const isOpen = (id: Buffer) => ['pending', 'granted'].includes(this.options.readConsent(id)?.state ?? '');
    this.records
      .sweep(Date.now(), isOpen)
      .catch((error: Error) => log.warn({ cause: error.message }, 'Old consent records could not be swept'));
    try {
      const certificate = config.tls && readCertificate(config.tls);
      if (certificate) for (const server of this.servers) server.useCertificate(certificate);
    } catch (error) {
      log.warn({ cause: (error as Error).message }, 'The consent pages keep their old certificate');
    }
  }
}
