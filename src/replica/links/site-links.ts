import { hex } from '../../crypto/bytes.js';
import { firstSuccesses } from '../../net/failover.js';
import type { CallOptions, Link } from '../../net/link.js';
import type { Answer, AskCall, HelloCall } from '../../protocol/generated/messages.js';
import { type Timer, timerMs } from '../../protocol/timers.js';
import { hasCode } from '../../runtime/errors.js';
import { Condition, pause, withDeadline } from '../../runtime/waiting.js';
import { Absences } from './absences.js';

const BUSY_RETRY_MS = 200;

interface SiteState {
  readonly links: Set<Link>;
  /** In the order in which they are asked next. */
  readonly answering: Set<Link>;
  lostAt: number;
}

/** The links that sites hold open to this replica. Several instances of a site may share a key. */
export class SiteLinks {
  /** By the site's key in hex. */
  private readonly absences = new Absences();
  private readonly sites = new Map<string, SiteState>();
  private readonly changes = new Condition();
  private readonly startedAt = Date.now();

  /** Waits follow the round trip between the replicas, since a site could stretch its own. */
  constructor(
    private readonly isMember: (key: Buffer) => boolean,
    private readonly roundTripMs: () => number = () => 0,
  ) {}

  accept(link: Link): void {
    const id = hex(link.peerKey);
    const site = this.sites.get(id) ?? { links: new Set(), answering: new Set(), lostAt: 0 };
    this.sites.set(id, site);
    site.links.add(link);
    void link.closed.then(() => {
      site.links.delete(link);
      if (site.answering.delete(link)) site.lostAt = Date.now();
      if (site.links.size === 0 && !this.isMember(link.peerKey)) this.sites.delete(id);
    });
  }

  /** A site's key has changed, and it gets as long to dial with the new one as after a lost link. */
  expect(key: Buffer): void {
    const site = this.sites.get(hex(key)) ?? { links: new Set(), answering: new Set(), lostAt: 0 };
    site.lostAt = Date.now();
    this.sites.set(hex(key), site);
  }

  /** The site said whether it answers queries on this link. */
  greeted(link: Link, { serving }: HelloCall): void {
    const site = this.sites.get(hex(link.peerKey));
    if (!site || !serving || !link.isOpen) return;
    site.answering.add(link);
    this.absences.connected(hex(link.peerKey));
    this.changes.notify();
  }

  of(key: Buffer): Link[] {
    return [...(this.sites.get(hex(key))?.links ?? [])];
  }

  all(): Link[] {
    return [...this.sites.values()].flatMap(({ links }) => [...links]);
  }

  /** Since when the site has not answered this replica, if it is away. */
  awaySince(key: Buffer): number | undefined {
    return this.absences.since(hex(key));
  }

  /** Undefined if no instance of the site answers in time. */
  async ask(key: Buffer, call: AskCall): Promise<Answer | undefined> {
    const answer = await this.askInstances(key, call);
    if (answer) this.absences.answered(hex(key));
    else this.absences.missed(hex(key), Boolean(this.sites.get(hex(key))?.answering.size));
    return answer;
  }

  /** Asks the site's instances in turn, and one that reconnects meanwhile. */
  private async askInstances(key: Buffer, call: AskCall): Promise<Answer | undefined> {
    const ms = (timer: Timer) => timerMs(timer, this.roundTripMs());
    const endsAt = performance.now() + ms('answer');
    const refused = new Set<Link>();
    const site = () => this.sites.get(hex(key));
    const untried = () => [...(site()?.answering ?? [])].filter((link) => link.isOpen && !refused.has(link));
    const askOn = (link: Link, options: CallOptions) => {
      if (site()?.answering.delete(link)) site()?.answering.add(link);
      return link.call('ask', call, options).catch((error: unknown) => {
        if (!hasCode(error, 'rate-limited')) refused.add(link);
        throw error;
      });
    };
    // A lone instance that answers needs none of the signals and timers below, which cost more than the call does.
    const [lone, another] = untried();
    const first = lone && !another ? await askOn(lone, { timeoutMs: ms('answer') }).catch(() => undefined) : undefined;
    if (first) return first;
    return withDeadline(Math.max(endsAt - performance.now(), 0), [], async (signal) => {
      const attempt = (link: Link) => askOn(link, { signal });
      for (;;) {
        if (untried().length === 0) {
          const graceEnds = Math.max(this.startedAt + ms('firstConnect'), (site()?.lostAt ?? 0) + ms('reconnect'));
          await withDeadline(Math.max(graceEnds - Date.now(), 0), [signal], (grace) =>
            this.changes.until(() => untried()[0], grace),
          );
        }
        const plan = { candidates: untried(), needed: 1, patienceMs: ms('instance'), signal, attempt };
        const [answer] = await firstSuccesses(plan).catch(() => []);
        if (answer) return answer;
        await pause(untried().length > 0 ? BUSY_RETRY_MS : 0, signal);
      }
    }).catch(() => undefined);
  }
}
