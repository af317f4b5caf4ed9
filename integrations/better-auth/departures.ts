import type { AuthContext } from 'better-auth';
import { hadConfirmed, type Standing } from './address-proof.js';
import { type DepartureList, departureList } from './departure-list.js';
import type { Plugin } from './options.js';
import { attemptBriefly, codeOf, reportError } from './problems.js';

const RETRY_MS = 5000;
/** How often a request makes this process look for departures that another has left behind. */
const LOOK_MS = 60_000;

/** A user has left an address, or lost the password. */
export interface Departure extends Pick<Standing, 'isProved' | 'mayBeEarlier'> {
  readonly user: string;
  readonly email: string;
}

/** Tells the site of each departure, again and again until it has taken it. */
export class Departures {
  private readonly list: DepartureList;
  private readonly failed = new Set<string>();
  private timer: ReturnType<typeof setTimeout> | undefined;
  private lookAt = 0;
  private isSending = false;

  constructor(
    private readonly plugin: Plugin,
    private readonly context: AuthContext,
  ) {
    this.list = departureList(context);
  }

  /** Never rejects, since the user is gone whatever happens here. */
  async record({ user, email, isProved, mayBeEarlier }: Departure): Promise<void> {
    const { plugin, context } = this;
    const entry = JSON.stringify({ user, email, isProved, mayBeEarlier });
    const about = { step: 'remove', email } as const;
    await this.list.add(entry).catch((error: unknown) => reportError(plugin, context.logger, about, error));
    await attemptBriefly(plugin, context, about, this.send(entry));
  }

  /** Called at each request, since a serverless host runs no timers. */
  retryIfDue(): void {
    if (this.isSending || Date.now() < this.lookAt) return;
    this.isSending = true;
    this.lookAt = Date.now() + LOOK_MS;
    const sent = this.sendAll().catch((error: unknown) => {
      if (!codeOf(error)) this.context.logger.error('Unalike failed in the step "remove".', error);
    });
    this.context.runInBackground(sent.finally(() => (this.isSending = false)));
  }

  private async sendAll(): Promise<void> {
    for (;;) {
      const entries = new Set([...this.failed, ...(await this.list.some())]);
      if (entries.size === 0) return;
      for (const entry of entries) await this.send(entry);
    }
  }

  private async send(entry: string): Promise<void> {
    try {
      await this.tell(JSON.parse(entry)).catch((error) => codeOf(error) === 'invalid-account' || Promise.reject(error));
      await this.list.drop(entry);
      this.failed.delete(entry);
    } catch (error) {
      // Opening the site again is the host's business, and the list will still be there.
      if (codeOf(error) !== 'closed') this.retryLater(entry);
      throw error;
    }
  }

  private retryLater(entry: string): void {
    this.failed.add(entry);
    this.lookAt = 0;
    clearTimeout(this.timer);
    this.timer = setTimeout(() => this.retryIfDue(), RETRY_MS);
    this.timer.unref?.();
  }

  /** Goes by what the user is now, so that a departure which is sent late, or twice, undoes nothing newer. */
  private async tell({ user, email, isProved, mayBeEarlier }: Departure): Promise<unknown> {
    const [{ site }, { internalAdapter }] = [this.plugin, this.context];
    const present = (await internalAdapter.findCredentialAccount(user)) && (await internalAdapter.findUserById(user));
    if (present?.email === email) return undefined;
    const address = isProved || (mayBeEarlier && (await hadConfirmed(site, email))) ? 'verified' : 'unverified';
    const remove = () => site.remove(email, { user, address });
    if (!present) return remove();
    return site
      .addressChanged(email, present.email, { user, address })
      .catch((error: unknown) => (codeOf(error) === 'invalid-account' ? remove() : Promise.reject(error)));
  }
}
