/** Posts a site's events as Standard Webhooks 1.0 says: https://www.standardwebhooks.com. */
import { createHmac, randomUUID } from 'node:crypto';
import { Counter, Gauge } from 'prom-client';
import { pause, unlessAborted, withDeadline } from '../../runtime/waiting.js';
import type { SiteEvent } from '../api.js';
import { LostCursor } from '../events/event-log.js';
import type { Problem } from '../instance/health.js';
import { PROBE_MS } from '../instance/probes.js';
import { causeOf } from '../instance/site-log.js';
import type { Attachment, SiteParts } from '../site.js';
import type { Header } from '../store/header.js';
import type { WebhookConfig } from './config.js';

const POLL_MS = 1000;
const REPLY_MS = 15_000;
const LEASE_MS = REPLY_MS + 5000;
const FIRST_RETRY_MS = 1000;
const LAST_RETRY_MS = 60_000;
const LONGEST_RETRY_AFTER_MS = 86_400_000;

type Progress = NonNullable<Header['webhook']>;

interface Failure {
  readonly cause: string;
  /** What the receiver asked for. */
  readonly notBefore?: number;
}

/** RFC 9110, section 10.2.3: a number of seconds, or a date. */
function retryAfter(value: string | null, now: number): number | undefined {
  const time = /^\d+$/.test(value ?? '') ? now + Number(value) * 1000 : Date.parse(value ?? '');
  return time > now ? Math.min(time, now + LONGEST_RETRY_AFTER_MS) : undefined;
}

async function post(
  { url, secrets }: WebhookConfig,
  event: SiteEvent,
  closing: AbortSignal,
): Promise<Failure | undefined> {
  const [body, timestamp] = [JSON.stringify(event), String(Math.floor(Date.now() / 1000))];
  const sign = (secret: Buffer) =>
    createHmac('sha256', secret).update(`${event.id}.${timestamp}.${body}`).digest('base64');
  const headers = {
    'content-type': 'application/json',
    'webhook-id': event.id,
    'webhook-timestamp': timestamp,
    'webhook-signature': secrets.map((secret) => `v1,${sign(secret)}`).join(' '),
  };
  return withDeadline(REPLY_MS, [closing], async (signal) => {
    try {
      const response = await fetch(url, { method: 'POST', headers, body, signal, redirect: 'manual' });
      await response.body?.cancel().catch(() => {});
      if (response.ok) return undefined;
      const isRedirect = response.status >= 300 && response.status < 400;
      return {
        cause: `it answered with status ${response.status}${isRedirect ? ', and no redirect is followed' : ''}`,
        notBefore: retryAfter(response.headers.get('retry-after'), Date.now()),
      };
    } catch (error) {
      // Only the code, since a message may quote the URL, and that may hold a token.
      const { code = 'no reply' } = ((error as Error).cause ?? {}) as NodeJS.ErrnoException;
      return {
        cause: signal.aborted ? `it did not answer within ${REPLY_MS / 1000} s` : `it cannot be reached (${code})`,
      };
    }
  });
}

/**
 * One more reader of the events, which posts them in their order and at least once. Its cursor is in the store's header,
 * with a lease, so that one sidecar posts at a time and any can go on where another stopped.
 */
export class Webhook implements Attachment {
  readonly ended: Promise<void>;
  private readonly worker = randomUUID();
  private readonly failures: Counter;
  private progress: Progress = {};
  /** When the oldest event that is not delivered was written. */
  private behindSince: number | undefined;
  private failuresInARow = 0;

  constructor(
    private readonly config: WebhookConfig,
    private readonly site: SiteParts,
  ) {
    const registers = [site.metrics];
    this.failures = new Counter({
      name: 'unalike_sidecar_webhook_failures_total',
      help: 'Posts that failed.',
      registers,
    });
    const backlog: Gauge = new Gauge({
      name: 'unalike_sidecar_webhook_backlog_seconds',
      help: 'The age of the oldest event that the receiver has not taken.',
      registers,
      collect: () => backlog.set(this.behindSince ? Math.max(Date.now() - this.behindSince, 0) / 1000 : 0),
    });
    this.ended = this.run();
  }

  probe = (): Problem | undefined => {
    const { failure } = this.progress;
    if (!failure || !this.behindSince) return undefined;
    const text = `The webhook's receiver does not take events: ${failure}. The sidecar keeps trying.`;
    return { kind: 'webhook', weight: 'impaired', text };
  };

  private async run(): Promise<void> {
    const { closing, log, store } = this.site;
    // Where the store keeps no events, the site's health says so.
    while (!closing.aborted && store.table.events) {
      const hasMore = await this.step().catch((error: unknown) => {
        if (!closing.aborted) log.warn(`The webhook cannot go on: ${causeOf(error)}`);
      });
      if (!hasMore) await pause(POLL_MS, closing).catch(() => {});
    }
    if (this.progress.worker !== this.worker) return;
    const released = this.change((now) => (now.worker === this.worker ? { ...now, worker: undefined } : now));
    await withDeadline(PROBE_MS, [], (signal) => unlessAborted(released, signal)).catch(() => {});
  }

  /** Posts the next event, if it is time. It is read anew for each try, so that a removed user's is not posted. */
  private async step(): Promise<boolean> {
    const { store, closing, log } = this.site;
    this.progress = (await store.header()).webhook ?? {};
    const { cursor } = this.progress;
    const moveTo = (next: string | undefined) =>
      this.change((now) => (now.cursor === cursor ? { ...now, cursor: next, failure: undefined } : now));
    const page = await store.events
      .entries(cursor, 1, (error) => log.error(error.message))
      .catch(async (error: unknown) => {
        if (!(error instanceof LostCursor)) throw error;
        log.error(
          'The webhook has missed events, which expired before the receiver took them. It goes on with those that are kept.',
        );
        await moveTo(undefined);
      });
    const [entry] = page?.entries ?? [];
    this.behindSince = entry && Date.parse(entry.event.timestamp);
    if (page && !entry && page.next !== cursor) await moveTo(page.next);
    if (!entry || !this.isOurTurn(this.progress)) return false;

    const leaseUntil = Date.now() + LEASE_MS;
    await this.change((now) =>
      now.cursor === cursor && this.isOurTurn(now)
        ? { ...now, worker: this.worker, leaseUntil, retryAt: undefined }
        : now,
    );
    if (this.progress.worker !== this.worker || this.progress.leaseUntil !== leaseUntil) return false;
    const failure = await post(this.config, entry.event, closing);
    if (!failure) {
      this.failuresInARow = 0;
      await moveTo(entry.next);
    } else if (!closing.aborted) await this.putOff(failure);
    return !failure;
  }

  private async putOff({ cause, notBefore }: Failure): Promise<void> {
    this.failures.inc();
    const pauseMs = Math.min(FIRST_RETRY_MS * 2 ** this.failuresInARow++, LAST_RETRY_MS) * (0.75 + Math.random() / 4);
    const retryAt = Math.ceil(Date.now() + pauseMs);
    await this.change((now) =>
      now.worker === this.worker ? { ...now, failure: cause, notBefore, retryAt, leaseUntil: retryAt + LEASE_MS } : now,
    );
  }

  /** The receiver's wish binds every sidecar, also after a restart. A sidecar's own pause binds only that one. */
  private isOurTurn({ worker, leaseUntil = 0, retryAt = 0, notBefore = 0 }: Progress): boolean {
    const now = Date.now();
    if (now < notBefore) return false;
    if (worker === this.worker) return now >= retryAt;
    return worker === undefined || !this.site.isShared || now >= leaseUntil;
  }

  private async change(change: (now: Progress) => Progress): Promise<void> {
    const header = await this.site.store.changeHeader((now) => ({ ...now, webhook: change(now.webhook ?? {}) }));
    this.progress = header.webhook ?? {};
  }
}
