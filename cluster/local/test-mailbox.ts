import { setTimeout as sleep } from 'node:timers/promises';
import { canonicalAccount } from '../../src/protocol/account.js';
import { wordedMailto } from '../../src/protocol/consent-token.js';
import { policyWith } from '../../src/protocol/policy.js';
import { STOP_PATH } from '../../src/replica/consent/stop-link.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import type { LocalCluster } from './local-cluster.js';
import { LOCAL_MAILBOX, sendConsentMail } from './mail-provider.js';
import { type LinkForm, mailNames, postToLink, readMail } from './mail-reader.js';

const POLL_MS = 20;
const WAIT_MS = 60_000;

interface Request {
  readonly consent: Buffer;
  readonly to: string;
  readonly link: string;
}

async function post(link: string, form: LinkForm): Promise<void> {
  const response = await postToLink(link, form);
  await response.arrayBuffer();
  if (!response.ok) throw new UnalikeError('unavailable', `The consent page answered with status ${response.status}.`);
}

/** Whether the site has withdrawn the consent, or its time is over. */
async function hasEnded({ link }: Request): Promise<boolean> {
  const response = await fetch(link, { headers: { connection: 'close' } }).catch(() => undefined);
  await response?.arrayBuffer();
  return response?.status === 410;
}

/** Plays the owner of every address. It confirms by sent mail, which needs no code. */
export class TestMailbox {
  /** Names of mails, and ids of consents. */
  private readonly seen = new Set<string>();
  private readonly unanswered: Request[] = [];
  /** By account: the link in its latest notice. */
  private readonly stopLinks = new Map<string, string>();
  private readonly watching: Promise<void>;
  private failure: unknown;
  private closed = false;

  constructor(
    private readonly cluster: LocalCluster,
    private readonly autoConfirm: boolean,
    /** Whether a confirmation also gives a standing consent, unless a call says otherwise. */
    private readonly standing: boolean,
  ) {
    this.watching = this.watch();
  }

  async confirm(email: string, standing = this.standing): Promise<void> {
    await this.send(await this.next(email), standing);
  }

  async deny(email: string): Promise<void> {
    await post((await this.next(email)).link, { action: 'deny' });
  }

  /** Leaves the address's oldest unanswered consent unanswered for good, and gives its id. */
  async ignore(email: string): Promise<Buffer> {
    return (await this.next(email)).consent;
  }

  async stop(email: string): Promise<void> {
    const account = canonicalAccount(email);
    const link = await this.arrival(
      () => this.stopLinks.get(account),
      'No notice came for that address. Use its standing consent first.',
    );
    await post(link, { action: 'stop' });
  }

  /** Rejects if a mail could not be read or confirmed. */
  async close(): Promise<void> {
    this.closed = true;
    await this.watching;
    if (this.failure) {
      throw new UnalikeError('unavailable', 'The test mailbox could not confirm a consent.', { cause: this.failure });
    }
  }

  private async watch(): Promise<void> {
    for (; !this.closed; await sleep(POLL_MS)) {
      try {
        await this.readNewMails();
        if (this.autoConfirm) for (const request of this.unanswered.splice(0)) await this.send(request, this.standing);
      } catch (error) {
        this.failure ??= error;
      }
    }
  }

  private async readNewMails(): Promise<void> {
    const { folder } = this.cluster.mail;
    for (const name of await mailNames(folder)) {
      if (this.seen.has(name)) continue;
      this.seen.add(name);
      const { to, link } = await readMail(folder, name);
      if (link.includes(STOP_PATH)) {
        this.stopLinks.set(canonicalAccount(to), link);
        continue;
      }
      const consent = Buffer.from(link.slice(link.lastIndexOf('/') + 1), 'base64url').subarray(0, 16);
      if (!this.seen.has(consent.toString('hex'))) this.unanswered.push({ consent, to: canonicalAccount(to), link });
      this.seen.add(consent.toString('hex'));
    }
  }

  private async next(email: string): Promise<Request> {
    if (this.autoConfirm) {
      throw new UnalikeError(
        'invalid-argument',
        'Start the cluster with autoConfirm: false to answer consents yourself.',
      );
    }
    const account = canonicalAccount(email);
    const request = await this.arrival(() => {
      const index = this.unanswered.findIndex(({ to }) => to === account);
      return index < 0 ? undefined : this.unanswered.splice(index, 1)[0];
    }, 'No consent mail came for that address. Request a consent first.');
    return (await hasEnded(request)) ? this.next(email) : request;
  }

  private async arrival<T>(find: () => T | undefined, otherwise: string): Promise<T> {
    for (const deadline = Date.now() + WAIT_MS; Date.now() < deadline && !this.closed; await sleep(POLL_MS)) {
      const found = find();
      if (found !== undefined) return found;
    }
    throw new UnalikeError('unavailable', otherwise);
  }

  /** A replica answers once it has attested, so after all have answered the consent is granted. */
  private async send(request: Request, standing: boolean): Promise<void> {
    const { consent, to } = request;
    const { dir, replicas } = this.cluster;
    const standingDays = standing ? policyWith({}).standingDays : undefined;
    const mail = { dir, from: to, mailto: wordedMailto(LOCAL_MAILBOX, { consent, standingDays }) };
    const sent = await Promise.allSettled(
      replicas.map(({ inbound }) => sendConsentMail({ ...mail, exchangers: [inbound] })),
    );
    const failures = sent.filter((result) => result.status === 'rejected');
    // One replica of four may lag.
    if (failures.length > 1 && !(await hasEnded(request))) throw failures[0]?.reason;
  }
}
