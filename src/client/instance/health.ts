import { pause } from '../../runtime/waiting.js';
import type { Health } from '../api.js';
import type { SiteLog } from './site-log.js';

const LOOK_MS = 1000;
/** A restart of one replica, or a failover of the database, is often over sooner. */
const LASTING_MS = 5000;
const REMINDER_MS = 600_000;

export interface Problem {
  /** Names it while its words change, and in the metrics. */
  readonly kind: (typeof PROBLEM_KINDS)[number];
  /** `down`: the site is not ready. `impaired`: it serves, and its team must act. `outside`: it is for others to mend. */
  readonly weight: 'down' | 'impaired' | 'outside';
  readonly text: string;
}

export const PROBLEM_KINDS = ['store', 'lost-store', 'directory', 'replicas', 'events', 'checks', 'webhook'] as const;

/** `isAsked` is false for the site's own regular looks, which should cost the store no writes. It never rejects. */
export type Probe = (isAsked: boolean) => Promise<Problem | undefined> | Problem | undefined;

export interface MonitorOptions {
  readonly probes: readonly Probe[];
  readonly closing: AbortSignal;
  readonly log: SiteLog;
  hasLogger(): boolean;
}

/** Says how a site is, and tells of a problem that lasts even if nobody asks. */
export class Monitor {
  readonly ended: Promise<void>;
  private readonly known = new Map<Problem['kind'], { readonly since: number; toldAt?: number }>();
  private asking: Promise<Problem[]> | undefined;

  constructor(private readonly options: MonitorOptions) {
    this.ended = this.watch();
  }

  /** Callers at the same time share one look, since `/readyz` needs no token. */
  problems(): Promise<Problem[]> {
    this.asking ??= this.look(true).finally(() => (this.asking = undefined));
    return this.asking;
  }

  async health(): Promise<Health> {
    const problems = await this.problems();
    return { ready: problems.every(({ weight }) => weight !== 'down'), problems: problems.map(({ text }) => text) };
  }

  private async look(isAsked: boolean): Promise<Problem[]> {
    return (await Promise.all(this.options.probes.map((probe) => probe(isAsked)))).flatMap((problem) => problem ?? []);
  }

  private async watch(): Promise<void> {
    const { closing } = this.options;
    for (;;) {
      await pause(LOOK_MS, closing).catch(() => {});
      const problems = closing.aborted ? [] : await this.look(false);
      if (closing.aborted) return;
      this.tell(problems, performance.now());
    }
  }

  private tell(problems: readonly Problem[], now: number): void {
    const { log, hasLogger } = this.options;
    for (const [kind, { toldAt }] of this.known) {
      if (problems.some((problem) => problem.kind === kind)) continue;
      this.known.delete(kind);
      if (toldAt !== undefined) log.info(`The problem of the kind "${kind}" is over.`);
    }
    for (const { kind, weight, text } of problems) {
      const known = this.known.get(kind) ?? { since: now };
      this.known.set(kind, known);
      if (now < (known.toldAt === undefined ? known.since + LASTING_MS : known.toldAt + REMINDER_MS)) continue;
      const line = weight === 'down' ? `The site is not ready. ${text}` : text;
      if (hasLogger()) log[weight === 'down' ? 'error' : 'warn'](line);
      else if (weight !== 'outside' && known.toldAt === undefined) process.emitWarning(line, 'UnalikeWarning');
      known.toldAt = now;
    }
  }
}
