import { setMaxListeners } from 'node:events';
import type { SendMailOptions } from 'nodemailer';
import type { Logger } from 'pino';
import { hex } from '../../crypto/bytes.js';
import type { ConsentFacts } from '../directory/consent-records.js';
import { AbsentPeers } from './absent-peers.js';
import { type ConsentDirectory, currentFacts } from './consent-directory.js';
import type { ConsentMetrics } from './consent-metrics.js';
import type { LinkRecord, LinkRecords } from './link-records.js';
import type { Duty } from './mail-duties.js';
import { MAX_RELAY_CONNECTIONS, MailQueue } from './mail-queue.js';
import type { MailRelay } from './mail-relay.js';

export const MAX_ADDRESSES = 50_000;

/** Waits are counted in ticks, so time that this process spends stalled is not held against its peers. */
export const TICK_MS = 250;
/** The first replica in reserve waits this long for the others' mails, and each next one a stagger more. */
export const STEP_IN_TICKS = 16;
export const STAGGER_TICKS = 12;
/** A mail is tried again after a second and a quarter of the time that it has been failing, and at least once a minute. */
export const FIRST_RETRY_TICKS = 4;
export const LONGEST_RETRY_TICKS = 240;
/** A relay that defers everything gets one try in this time, however many mails wait. */
export const PROBE_TICKS = 4;
/** Each reads the directory, on the thread that also runs consensus. */
export const REVIEWS_PER_TICK = 250;

export interface MailingOptions {
  readonly duty: Duty;
  readonly directory: ConsentDirectory;
  readonly records: LinkRecords;
  readonly relay: Pick<MailRelay, 'send'>;
  readonly log: Logger;
  readonly metrics: ConsentMetrics;
  compose(facts: ConsentFacts, to: Recipient): SendMailOptions;
}

export interface Recipient {
  /** The canonical address of the consent's account. */
  readonly address: string;
  readonly locale?: string;
}

interface Job {
  readonly id: Buffer;
  readonly site: string;
  readonly to: Recipient;
  readonly keepUntil: number;
  /** Since when a mail has been called for. Those in reserve count from it. */
  wantedTick?: number;
  /** The consent's count of resends when the job was made. */
  readonly resends: number;
  failingSince?: number;
  /** What the report says that the mail listed. */
  listedUntil?: number;
  retryTick: number;
  /** Set once the job has nothing more to do. */
  over: boolean;
  running: boolean;
}

/** Decides when this replica sends one kind of mail, and holds addresses, in memory only, until then. */
export class Mailing {
  private readonly jobs = new Map<string, Job>();
  /** The same jobs, oldest first. */
  private readonly bySite = new Map<string, Set<Job>>();
  /** Jobs that wait for a tick. */
  private readonly waiting = new Set<Job>();
  /** Jobs that wait for a connection. */
  private readonly due = new MailQueue<Job>();
  private readonly running = new Set<Promise<void>>();
  private readonly closing = new AbortController();
  private readonly ticker = setInterval(() => this.tick(), TICK_MS).unref();
  private readonly absent;
  private now = 0;

  constructor(private readonly options: MailingOptions) {
    this.absent = new AbsentPeers(options.directory);
    setMaxListeners(2 * MAX_RELAY_CONNECTIONS + 1, this.closing.signal);
  }

  get addresses(): number {
    return this.jobs.size;
  }

  offer(facts: ConsentFacts, to: Recipient): void {
    const { duty, directory } = this.options;
    if (!duty.keepsAddress(facts, directory.name)) return;
    const { id, site, confirmBy, resends } = facts;
    const known = this.jobs.get(hex(id));
    // Only an ordered resend, which the directory limits, starts a job again.
    if (!known || (known.over && resends > known.resends)) {
      if (known) this.forget(known);
      if (this.jobs.size >= MAX_ADDRESSES) this.makeRoom();
      const progress = { retryTick: 0, over: false, running: false };
      const job = { id: Buffer.from(id), site, to, keepUntil: confirmBy + duty.lingerMs, resends, ...progress };
      this.jobs.set(hex(id), job);
      this.bySite.set(site, (this.bySite.get(site) ?? new Set<Job>()).add(job));
    }
    this.changed(id);
  }

  changed(id: Buffer): void {
    const job = this.jobs.get(hex(id));
    if (!job) return;
    const facts = this.review(job);
    if (facts && job.over && facts.resends > job.resends) this.offer(facts, job.to);
    this.start();
  }

  tick(): void {
    this.now += 1;
    if (this.now % PROBE_TICKS === 0) this.due.refill();
    if (this.absent.tick()) for (const job of this.jobs.values()) if (!job.running) this.waiting.add(job);
    const ripe = [...this.waiting].filter(({ retryTick }) => this.now >= retryTick);
    for (const job of ripe.slice(0, REVIEWS_PER_TICK)) this.review(job);
    const time = Date.now();
    for (const job of this.jobs.values()) if (job.keepUntil < time) this.forget(job);
    this.start();
  }

  async close(): Promise<void> {
    clearInterval(this.ticker);
    this.closing.abort();
    this.jobs.clear();
    await Promise.all(this.running);
  }

  /** The site that has the most addresses here pays for the room. */
  private makeRoom(): void {
    const [oldest] = [...this.bySite.values()].reduce((most, jobs) => (jobs.size > most.size ? jobs : most));
    if (oldest) this.forget(oldest);
  }

  private forget(job: Job): void {
    if (this.jobs.get(hex(job.id)) === job) this.jobs.delete(hex(job.id));
    this.bySite.get(job.site)?.delete(job);
    this.waiting.delete(job);
    this.due.delete(job);
    job.over = true;
  }

  /** Puts the job where the consent's state says it belongs, and returns that state unless the job has ended. */
  private review(job: Job): ConsentFacts | undefined {
    const { directory, duty } = this.options;
    const facts = currentFacts(directory, job.id);
    if (!facts || !duty.keepsAddress(facts, directory.name)) {
      this.forget(job);
      return undefined;
    }
    if (job.running) return facts;
    const turn = job.over ? undefined : duty.turn(facts, directory.name, this.absent.names);
    job.wantedTick = turn === undefined ? undefined : (job.wantedTick ?? this.now);
    const standInTick = turn ? (job.wantedTick ?? 0) + STEP_IN_TICKS + (turn - 1) * STAGGER_TICKS : 0;
    job.retryTick = Math.max(standInTick, job.failingSince === undefined ? 0 : job.retryTick);
    const isDue = turn !== undefined && this.now >= job.retryTick;
    // Retries have a line of their own, so that neither a site's new mails nor its deferred ones starve the others.
    if (isDue) this.due.add(`${job.failingSince === undefined ? 'first' : 'again'} ${job.site}`, job);
    else this.due.delete(job);
    if (turn !== undefined && !isDue) this.waiting.add(job);
    else this.waiting.delete(job);
    return facts;
  }

  private start(): void {
    while (!this.closing.signal.aborted) {
      const job = this.due.take();
      if (!job) return;
      const facts = this.review(job);
      if (facts && this.due.delete(job)) this.run(job, facts);
      else this.due.tried('failed');
    }
  }

  private run(job: Job, facts: ConsentFacts): void {
    job.running = true;
    const run = this.mailOnce(job, facts)
      .catch((error: Error) => {
        this.options.log.error({ cause: error.message }, 'A consent mail could not be recorded');
        return 'failed' as const;
      })
      .then((outcome) => {
        this.running.delete(run);
        this.due.tried(outcome);
        if (outcome === 'sent') this.report(job);
        else this.finish(job, outcome === 'deferred');
        this.start();
      });
    this.running.add(run);
  }

  private async mailOnce(job: Job, facts: ConsentFacts): Promise<'sent' | 'deferred' | 'failed'> {
    const { duty, directory, records, relay, compose, log, metrics } = this.options;
    const { [duty.mark]: before = 'none', listedUntil } = await records.read(facts);
    job.listedUntil = listedUntil;
    if (before !== 'none') return before === 'sent' ? 'sent' : 'failed';

    job.listedUntil = facts.unmailed.at(-1)?.at;
    const to = { ...job.to, locale: duty.locale(facts, directory.name, job.to.locale) };
    const mark = (from: LinkRecord['mail'], next: LinkRecord['mail']) =>
      records.update(facts, async (record, save) => {
        if ((record[duty.mark] ?? 'none') !== from) throw new Error('Another try has claimed this mail.');
        const sent = next === 'sent' && { listedUntil: job.listedUntil };
        await save({ [duty.mark]: next, ...sent, ...(duty.mark === 'mail' && { locale: to.locale }) });
      });
    let claim: Promise<void> | undefined;
    const beforeContent = () => (claim = mark('none', 'claimed'));
    const failure = await relay.send(compose(facts, to), { signal: this.closing.signal, beforeContent });
    await claim;
    if (claim && (!failure || failure.transient)) await mark('claimed', failure ? 'none' : 'sent');
    const outcome = !failure ? 'sent' : failure.transient ? 'deferred' : 'failed';
    metrics.mail(outcome);
    if (failure) log.warn({ ...failure, text: undefined, outcome }, 'The mail relay did not take a consent mail');
    return outcome;
  }

  /** Holds no connection, and `close` does not wait for it. A retry finds the mail sent and only reports again. */
  private report(job: Job): void {
    if (this.closing.signal.aborted) return;
    this.options.directory.order(this.options.duty.report({ consent: job.id, listedUntil: job.listedUntil })).then(
      () => this.finish(job, false),
      () => this.finish(job, true),
    );
  }

  private finish(job: Job, retry: boolean): void {
    if (this.closing.signal.aborted) return;
    job.running = false;
    job.over ||= !retry;
    job.failingSince ??= this.now;
    job.retryTick = this.now + Math.min(FIRST_RETRY_TICKS + (this.now - job.failingSince) / 4, LONGEST_RETRY_TICKS);
    this.changed(job.id);
  }
}
