import { Counter, Gauge, Registry } from 'prom-client';
import type { Mender } from '../entries/mender.js';
import { type Stalls, WAITS_FOR } from '../later/stalls.js';
import type { PasswordSets } from '../passwords/password-sets.js';
import type { Route } from '../routes/route.js';
import { type Monitor, PROBLEM_KINDS } from './health.js';
import { PROBE_MS } from './probes.js';

const VERDICTS = 'verdicts_total';

const named = (registry: Registry, name: string, help: string) => ({
  name: `unalike_site_${name}`,
  help,
  registers: [registry],
});

export function siteCounters(registry: Registry) {
  return {
    verdicts: new Counter({
      ...named(registry, VERDICTS, 'Results of checks and canaries. A fresh canary is an alarm.'),
      labelNames: ['kind', 'verdict'],
    }),
    queries: new Counter(named(registry, 'queries_total', 'Admitted queries that this site was asked to answer.')),
    failedCanaries: new Counter(named(registry, 'canary_failures_total', 'Canaries that were called fresh.')),
    honey: new Counter(named(registry, 'honey_logins_total', 'Logins that used a honey password.')),
    failures: new Counter({
      ...named(registry, 'background_failures_total', 'Work in the background that failed, and is tried again.'),
      labelNames: ['code'],
    }),
  };
}

/**
 * The metrics for a caller without the token. At a quiet site, counts before and after a sign-up would give that
 * person's verdict away, so `reused` and `fresh` are one value here.
 */
export async function publicMetrics(all: Registry): Promise<string> {
  const shown = new Registry();
  const { verdicts } = siteCounters(shown);
  const name = `unalike_site_${VERDICTS}`;
  for (const { name: other } of all.getMetricsAsArray()) {
    const metric = other === name ? undefined : all.getSingleMetric(other);
    if (!metric) continue;
    shown.removeSingleMetric(other);
    shown.registerMetric(metric);
  }
  for (const { labels, value } of (await all.getSingleMetric(name)?.get())?.values ?? []) {
    const isTold = labels.kind === 'canary' || labels.verdict === 'unknown';
    verdicts.inc({ kind: labels.kind, verdict: isTold ? labels.verdict : 'known' }, value);
  }
  return shown.metrics();
}

interface Measured {
  readonly sets: PasswordSets;
  readonly route: Route;
  readonly stalls: Stalls;
  readonly monitor: Monitor;
  readonly mender: Mender | undefined;
}

export function siteGauges(registry: Registry, { sets: { maker }, route, stalls, monitor, mender }: Measured): void {
  new Gauge({
    ...named(registry, 'ready', 'Whether the store works and enough replicas accept this site.'),
    async collect() {
      this.set(Number((await monitor.health()).ready));
    },
  });
  new Gauge({
    ...named(registry, 'problem', "Whether the site's health names a problem of this kind."),
    labelNames: ['kind'],
    async collect() {
      const problems = await monitor.problems();
      for (const kind of PROBLEM_KINDS) this.set({ kind }, Number(problems.some((problem) => problem.kind === kind)));
    },
  });
  new Gauge({
    ...named(
      registry,
      'oldest_waiting_check_seconds',
      'The longest wait of a later check for something other than the person.',
    ),
    labelNames: ['waits_for'],
    async collect() {
      const oldest = await stalls.oldest(PROBE_MS);
      for (const kind of WAITS_FOR) {
        const since = oldest.find(({ waitsFor }) => waitsFor === kind)?.since;
        this.set({ waits_for: kind }, since === undefined ? 0 : Math.max(Date.now() - since, 0) / 1000);
      }
    },
  });
  const gauge = (name: string, help: string, read: () => number) =>
    new Gauge({
      ...named(registry, name, help),
      collect() {
        this.set(read());
      },
    });
  if (route.contact().connected !== undefined) {
    gauge(
      'connected_replicas',
      'Replicas that are linked to this instance, and accept its key.',
      () => route.contact().connected ?? 0,
    );
    gauge('replicas', 'Replicas in the roster.', () => route.consortium.current.replicas.length);
  }
  gauge('waiting_sets', 'New passwords that wait to be hashed.', () => maker.waiting);
  gauge('unfilled_sets', 'Stored passwords whose edits wait to be hashed.', () => maker.waitingToFill);
  if (!mender) return;
  gauge(
    'differing_buckets',
    'Groups of accounts, of 256, in which directory and store differ.',
    () => mender.differing,
  );
  gauge('store_lost', 'Whether the directory lists accounts that this store never held.', () => Number(mender.lost));
}
