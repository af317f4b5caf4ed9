import { hex } from '../crypto/bytes.js';
import type { ReplicaRecord } from '../protocol/generated/messages.js';
import { Condition, pause, sharedController } from '../runtime/waiting.js';
import { type DialOptions, dial } from './dial.js';
import type { Link } from './link.js';

const FIRST_RETRY_MS = 50;
const LAST_RETRY_MS = 800;
const HURRIED_RETRY_MS = 200;
const SETTLED_MS = 1000;

/** A link that is dialled again whenever it is lost. */
export class KeptLink {
  /** Why the last attempt failed, while there is no link. */
  trouble: string | undefined;
  private latest: Link | undefined;
  private readonly changes = new Condition();
  private endPause = () => {};
  private readonly stop = sharedController();

  /** The link counts as up once `greet` has resolved. */
  constructor(
    readonly options: Omit<DialOptions, 'signal'>,
    private readonly greet: (link: Link) => Promise<void> | void,
  ) {
    void this.keep();
  }

  get link(): Link | undefined {
    return this.latest?.isOpen ? this.latest : undefined;
  }

  ready(signal: AbortSignal): Promise<Link> {
    return this.changes.until(() => this.link, signal);
  }

  /** Resolves once the link is up or an attempt has failed. */
  async tried(signal: AbortSignal): Promise<void> {
    await this.changes.until(() => this.link ?? this.trouble ?? (this.stop.signal.aborted || undefined), signal);
  }

  /** Somebody needs the link, so a pause between attempts is cut short. */
  hurry(): void {
    this.endPause();
  }

  close(): void {
    this.stop.abort();
    this.changes.notify();
    this.endPause();
  }

  private async keep(): Promise<void> {
    const { signal } = this.stop;
    for (let retryMs = FIRST_RETRY_MS; !signal.aborted; retryMs = Math.min(2 * retryMs, LAST_RETRY_MS)) {
      let link: Link | undefined;
      const close = () => link?.close();
      signal.addEventListener('abort', close);
      try {
        link = await dial({ ...this.options, signal });
        if (signal.aborted) return;
        await this.greet(link);
        const since = Date.now();
        this.latest = link;
        this.trouble = undefined;
        this.changes.notify();
        await link.closed;
        if (Date.now() - since > SETTLED_MS) retryMs = FIRST_RETRY_MS;
      } catch (error) {
        this.trouble = (error as Error).message;
        this.changes.notify();
      } finally {
        signal.removeEventListener('abort', close);
        close();
      }
      await this.rest(retryMs * (0.75 + Math.random() / 2));
    }
  }

  /** Even a link that is hurried rests a little. */
  private async rest(ms: number): Promise<void> {
    const hurried = new AbortController();
    this.endPause = () => hurried.abort();
    const least = pause(Math.min(ms, HURRIED_RETRY_MS), this.stop.signal);
    if (this.stop.signal.aborted) hurried.abort();
    await Promise.allSettled([least, pause(ms, hurried.signal)]);
  }
}

/** Brings links, held by their peers' keys in hex, in step with a roster's replicas. Returns the new ones. */
export function followAddresses(
  links: Map<string, KeptLink>,
  replicas: readonly ReplicaRecord[],
  keep: (replica: ReplicaRecord) => KeptLink,
): KeptLink[] {
  for (const [id, kept] of links) {
    if (replicas.some(({ key, address }) => hex(key) === id && address === kept.options.address)) continue;
    kept.close();
    links.delete(id);
  }
  const added = replicas.filter(({ key }) => !links.has(hex(key))).map(keep);
  for (const kept of added) links.set(hex(kept.options.peerKey), kept);
  return added;
}
