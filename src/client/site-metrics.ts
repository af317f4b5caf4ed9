import { Counter, type Registry } from 'prom-client';

export function siteMetrics(registry: Registry) {
  const named = (name: string, help: string) => ({ name: `unalike_site_${name}`, help, registers: [registry] });
  return {
    verdicts: new Counter({
      ...named('verdicts_total', 'Results of checks and canaries. A fresh canary is an alarm.'),
      labelNames: ['kind', 'verdict'],
    }),
    queries: new Counter(named('queries_total', 'Admitted queries that this site was asked to answer.')),
  };
}
