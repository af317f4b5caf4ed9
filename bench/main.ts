/** `npm run bench [-- PART...]`: measures, prints a table, and writes bench/results/. */
import { fork } from 'node:child_process';
import { mkdirSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, loadavg, totalmem } from 'node:os';
import { fileURLToPath } from 'node:url';
import { checkChart } from './chart.js';
import { detailRows, printTable, targetRows } from './report.js';

const PARTS = {
  check: ['check', 'measureHeadline'],
  release: ['release', 'measureRelease'],
  ceiling: ['release', 'measureCeiling'],
  distance: ['distance', 'measureDistance'],
  steady: ['distance', 'measureSteady'],
  transfer: ['distance', 'measureTransfer'],
  growth: ['check', 'measureGrowth'],
  kernel: ['kernel', 'measureKernel'],
  writes: ['writes', 'measureWrites'],
  saturation: ['saturation', 'measureSaturation'],
  state: ['state', 'measureState'],
  upgrade: ['upgrade', 'measureUpgrade'],
  failover: ['failover', 'measureFailover'],
  stalls: ['stalls', 'measureStalls'],
  site: ['site', 'measureSite'],
  unlisted: ['unlisted', 'measureUnlisted'],
  leakage: ['leakage', 'measureLeakage'],
  honey: ['honey', 'measureHoney'],
  similar: ['similar', 'measureSimilar'],
  logins: ['logins', 'measureLogins'],
  report: ['site-report', 'measureSiteReport'],
  load: ['site-load', 'measureSiteLoad'],
  bursts: ['bursts', 'measureBursts'],
  outages: ['outages', 'measureOutages'],
  ignored: ['ignored', 'measureIgnored'],
  agreement: ['agreement', 'measureAgreement'],
};

const here = (path: string) => fileURLToPath(new URL(path, import.meta.url));

function measure(part: string, label: string): Promise<unknown> {
  return new Promise((resolve) => {
    let result: unknown;
    fork(here('part.ts'), PARTS[part])
      .on('message', (message: { progress?: string; result?: unknown }) => {
        if (message.progress) console.error(`${label}: ${message.progress}`);
        else result = message.result;
      })
      .on('close', () => resolve(result));
  });
}

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
if (!chosen.every((part) => Object.hasOwn(PARTS, part))) {
  console.error(`Usage: npm run bench [-- PART...]\nParts: ${Object.keys(PARTS).join(', ')}. Without any, all run.`);
  process.exit(2);
}

const machine = {
  cpu: cpus()[0]?.model,
  cores: availableParallelism(),
  memoryGb: Math.round(totalmem() / 2 ** 30),
  node: process.version,
  loadAtStart: loadavg()[0],
};
const results = {};
for (const [index, part] of chosen.entries()) {
  results[part] = await measure(part, `[${index + 1}/${chosen.length}] ${part}`);
  if (results[part] !== undefined) continue;
  console.error(`The part "${part}" failed.`);
  process.exitCode = 1;
}

mkdirSync(here('results'), { recursive: true });
writeFileSync(here('results/bench.json'), `${JSON.stringify({ format: 1, machine, ...results }, null, 2)}\n`);
if (results.check) writeFileSync(here('results/check.svg'), checkChart(results.check, machine));
printTable(['Measure', 'Median (p10 to p90)'], detailRows({ machine, ...results }));
printTable(['Measure', 'Result', 'Target', ''], targetRows(results));
console.log('Wrote bench/results/.');
