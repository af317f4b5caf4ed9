import { Counter, Gauge, type Registry } from 'prom-client';
import type { Mender } from '../entries/mender.js';
import type { PasswordSets } from '../passwords/password-sets.js';

const named = (registry: Registry, name: string, help: string) => ({
  name: `unalike_site_${name}`,
  help,
  registers: [registry],
});

export function siteCounters(registry: Registry) {
  return {
    verdicts: new Counter({
      ...named(registry, 'verdicts_total', 'Results of checks and canaries. A fresh canary is an alarm.'),
      labelNames: ['kind', 'verdict'],
    }),
    queries: new Counter(named(registry, 'queries_total', 'Admitted queries that this site was asked to answer.')),
  };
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
