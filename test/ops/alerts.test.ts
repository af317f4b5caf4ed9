import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { packagePath } from '../../src/runtime/package-path.js';
import { requiredTool } from '../support/required-tool.js';
import { scratchFolder } from './command-line.js';

const RULES = packagePath('cluster/deploy/site-alerts.yaml');
const folder = scratchFolder();
const hasPromtool = spawnSync('promtool', ['--version']).status === 0;

/** For each alert: a series, its values each minute while all is well, and its values in trouble. */
const CASES = {
  UnalikeSiteDown: ['up{job="unalike-sidecar"}', '1x28 0 1', '0x30'],
  UnalikeSiteNotReady: ['unalike_site_ready', '1x29 0', '0x30'],
  UnalikeStoreLost: ['unalike_site_store_lost', '0x30', '1x30'],
  UnalikeReplicasMissing: ['unalike_site_problem{kind="replicas"}', '0x25 1x4', '1x30'],
  UnalikeChecksStalled: ['unalike_site_oldest_waiting_check_seconds{waits_for="mail"}', '90x30', '0+60x30'],
  UnalikeChecksWaitForMember: [
    'unalike_site_oldest_waiting_check_seconds{waits_for="member"}',
    '0+60x30',
    '3600+60x30',
  ],
  UnalikeHoneyUsed: ['unalike_site_honey_logins_total', '2x30', '0x25 1x4'],
  UnalikeCanaryFailed: ['unalike_site_canary_failures_total', '0x30', '0x25 1x4'],
  UnalikeEntriesDiffer: ['unalike_site_differing_buckets', '0x25 3x4', '3x30'],
  UnalikeNoEvents: ['unalike_site_problem{kind="events"}', '0x30', '1x30'],
  UnalikeSidecarErrors: ['unalike_sidecar_requests_total{code="unavailable"}', '5x30', '0+9x30'],
  UnalikeWebhookBehind: ['unalike_sidecar_webhook_backlog_seconds', '5x30', '0+60x30'],
  UnalikeLogLinesDropped: ['unalike_sidecar_dropped_log_lines_total', '7x30', '0+9x30'],
};

test.runIf(requiredTool('promtool', hasPromtool, "a site's alert rules"))(
  "each of a site's alerts fires in its trouble, and only then",
  () => {
    expect(readFileSync(RULES, 'utf8').match(/(?<=alert: )\w+/g)).toEqual(Object.keys(CASES));
    const expr = 'count by (alertname) (ALERTS{alertstate="firing"})';
    const scenario = (series, values, exp_samples) => ({
      interval: '1m',
      input_series: [{ series, values }],
      promql_expr_test: [{ expr, eval_time: '30m', exp_samples }],
    });
    const tests = Object.entries(CASES).flatMap(([alert, [series, well, trouble]]) => [
      scenario(series, well, []),
      scenario(series, trouble, [{ labels: `{alertname="${alert}"}`, value: 1 }]),
    ]);
    const file = join(folder, 'tests.yaml');
    writeFileSync(file, JSON.stringify({ rule_files: [RULES], tests }));
    const { status, stdout, stderr } = spawnSync('promtool', ['test', 'rules', file], { encoding: 'utf8' });
    expect(status, stdout + stderr).toBe(0);
  },
);
