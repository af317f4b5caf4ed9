import { Counter, collectDefaultMetrics, Gauge, Histogram, type Registry } from 'prom-client';
import type { SiteStatus } from '../protocol/generated/messages.js';

export type ReplicaMetrics = ReturnType<typeof replicaMetrics>;

export interface Readings {
  keyReady(): boolean;
  evidence(): number;
  peers(): number;
  sites(): number;
  suspended(): readonly string[];
  crowded(): number;
  protocol(): number;
  unswept(): number;
  members(): readonly SiteStatus[];
}

export function replicaMetrics(registry: Registry, readings: Readings) {
  collectDefaultMetrics({ register: registry, prefix: 'unalike_', eventLoopMonitoringPrecision: 100 });
  const named = (name: string, help: string) => ({ name: `unalike_${name}`, help, registers: [registry] });
  const gauge = (name: string, help: string, read: () => number | boolean) =>
    new Gauge({
      ...named(name, help),
      collect() {
        this.set(Number(read()));
      },
    });
  gauge('mix_key_ready', '1 while this replica holds a share of the mix key.', readings.keyReady);
  gauge('evidence', 'Pieces of evidence held.', readings.evidence);
  gauge('connected_peers', 'Other replicas with a link to this one.', readings.peers);
  gauge('connected_sites', 'Member sites with a link to this replica.', readings.sites);
  gauge('suspended_sites', 'Sites that an audit caught lying.', () => readings.suspended().length);
  new Gauge({
    ...named('site_suspended', '1 for each suspended site. No check of an account that it holds can be fresh.'),
    labelNames: ['site'],
    collect() {
      this.reset();
      for (const site of readings.suspended()) this.set({ site }, 1);
    },
  });
  new Gauge({
    ...named('site_away_seconds', 'For each member that did not answer this replica when last asked: since how long.'),
    labelNames: ['site'],
    collect() {
      this.reset();
      for (const { name, awaySince } of readings.members()) {
        if (awaySince > 0) this.set({ site: name }, (Date.now() - awaySince) / 1000);
      }
    },
  });
  new Counter({
    ...named('crowded_checks_total', 'Consents whose checks had no room for every holder, and so could not be fresh.'),
    collect() {
      this.reset();
      this.inc(readings.crowded());
    },
  });
  gauge('protocol', 'The protocol in force.', readings.protocol);
  gauge('unswept_entries', 'Entries of sites that were expelled or are unlisted.', readings.unswept);
  new Counter({
    ...named('omissions_total', "Lists that lacked a member's answer."),
    labelNames: ['site'],
    collect() {
      this.reset();
      for (const { name, omissions } of readings.members()) this.inc({ site: name }, omissions);
    },
  });
  return {
    checks: new Counter({ ...named('checks_total', 'Checks coordinated, by outcome.'), labelNames: ['outcome'] }),
    checkSeconds: new Histogram({
      ...named('check_seconds', 'The time to coordinate one check.'),
      buckets: [0.05, 0.1, 0.2, 0.4, 0.8, 1.6, 3.2, 6.4],
    }),
    asks: new Counter({ ...named('asks_total', 'Responders asked, by outcome.'), labelNames: ['outcome'] }),
  };
}
