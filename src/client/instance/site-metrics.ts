import { Counter, Gauge, Registry } from 'prom-client';
import type { Mender } from '../entries/mender.js';
import type { PasswordSets } from '../passwords/password-sets.js';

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

export function siteGauges(registry: Registry, { maker }: PasswordSets, mender: Mender | undefined): void {
  const gauge = (name: string, help: string, read: () => number) =>
    new Gauge({
      ...named(registry, name, help),
      collect() {
        this.set(read());
      },
    });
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
