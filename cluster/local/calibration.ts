import { randomUUID } from 'node:crypto';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Timing } from '../../src/analysis/latency-model.js';
import type { Consent, Site } from '../../src/client/api.js';
import { loadSiteConfig } from '../../src/client/config.js';
import { startSite } from '../../src/client/site.js';
import type { Policy } from '../../src/protocol/policy.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { unlessAborted } from '../../src/runtime/waiting.js';
import { type LocalCluster, startLocalCluster } from './local-cluster.js';
import { confirmByLink } from './mail-reader.js';

export const MAX_TIMED_CHECKS = 1000;
/** Lets the work that follows a check end, as it would before the next user comes. */
const PAUSE_MS = 50;
const CHECK_TIMEOUT_MS = 120_000;
/** No budget or rate may end the run. */
const OPEN_POLICY = { queryBudget: 64, grantSeconds: 3600, consentsPerHour: 1000, accountConsentsPerHour: 4000 };
/** A responder's work follows the query's set size and not what it holds, so one digest will do, and enrols quickly. */
const ONE_DIGEST = { honey: 0, clusterSize: 1, names: [], languages: [] };

export interface Calibration {
  readonly setSizes: readonly number[];
  readonly responders: readonly number[];
  /** Timed checks for each pair, after one that warms up. */
  readonly repeats: number;
  readonly replicas?: number;
  /** Each check hashes one password at this cost. */
  readonly policy: Pick<Policy, 'hashMemoryKib' | 'hashPasses'>;
  readonly signal: AbortSignal;
  progress(text: string): void;
}

interface Cell {
  readonly setSize: number;
  readonly responders: number;
  readonly consent: Consent;
  readonly seconds: number[];
}

function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return ((sorted[(sorted.length - 1) >> 1] ?? 0) + (sorted[sorted.length >> 1] ?? 0)) / 2;
}

/** An account for each count of responders, and a granted consent for each pair. */
async function prepareCells(grid: Calibration, mail: string, requester: Site, others: Site[]): Promise<Cell[]> {
  const { signal } = grid;
  const cells: Cell[] = [];
  for (const responders of grid.responders) {
    grid.progress(`Enrolling an account at ${responders} of the sites`);
    const account = `held-by-${responders}@example.org`;
    for (const site of others.slice(0, responders)) await unlessAborted(site.enroll(account, randomUUID()), signal);
    for (const setSize of grid.setSizes) {
      const consent = await unlessAborted(requester.requestConsent(account), signal);
      await unlessAborted(confirmByLink(mail, consent), signal);
      await consent.granted({ signal });
      cells.push({ setSize, responders, consent, seconds: [] });
    }
  }
  return cells;
}

async function timeCheck({ consent, setSize, responders }: Cell, signal: AbortSignal): Promise<number> {
  await sleep(PAUSE_MS, undefined, { signal });
  const started = performance.now();
  const { answered } = await consent.check(randomUUID(), { setSize, signal });
  if (answered !== responders) {
    const cause = `Only ${answered} of ${responders} sites answered in time`;
    throw new UnalikeError('unavailable', `${cause}; calibrate on an idle machine, or with a smaller grid.`);
  }
  return (performance.now() - started) / 1000;
}

async function timeOn(cluster: LocalCluster, grid: Calibration): Promise<Timing[]> {
  const sites: Site[] = [];
  const open = async (config: string) => {
    grid.signal.throwIfAborted();
    const site = await startSite({ ...loadSiteConfig(config), passwords: ONE_DIGEST, timeoutMs: CHECK_TIMEOUT_MS });
    sites.push(site);
  };
  try {
    for (const { config } of cluster.sites) await open(config);
    const [requester, ...others] = sites;
    const cells = requester ? await prepareCells(grid, cluster.mail.folder, requester, others) : [];
    // Each round visits every pair, so that a spell of other load does not bend the fit at one of them.
    for (let round = 0; round <= grid.repeats; round++) {
      grid.progress(round === 0 ? 'Warming up' : `Timing round ${round} of ${grid.repeats}`);
      for (const cell of cells) cell.seconds.push(await timeCheck(cell, grid.signal));
    }
    return cells.map(({ setSize, responders, seconds }) => ({
      setSize,
      responders,
      seconds: Number(median(seconds.slice(1)).toPrecision(4)),
    }));
  } finally {
    await Promise.allSettled(sites.map((site) => site.close()));
  }
}

/** The median time of real checks for each pair of the grid. Leaves no process or file, even when the signal aborts. */
export async function timeChecks(grid: Calibration): Promise<Timing[]> {
  const { replicas, signal } = grid;
  const checks = grid.setSizes.length * grid.responders.length * grid.repeats;
  if (checks > MAX_TIMED_CHECKS) {
    const asked = `--set-sizes, --responders and --repeats make ${checks} checks`;
    throw new UnalikeError('invalid-argument', `${asked}, and the limit is ${MAX_TIMED_CHECKS}.`);
  }
  const { hashMemoryKib, hashPasses } = grid.policy;
  const policy = { ...OPEN_POLICY, hashMemoryKib, hashPasses };
  const dir = await mkdtemp(join(tmpdir(), 'unalike-calibrate-'));
  let cluster: LocalCluster | undefined;
  try {
    cluster = await startLocalCluster({ dir, replicas, sites: Math.max(...grid.responders) + 1, policy, signal });
    return await timeOn(cluster, grid);
  } catch (error) {
    throw signal.aborted ? new UnalikeError('aborted', 'The calibration was interrupted, and has cleaned up.') : error;
  } finally {
    await cluster?.close();
    await rm(dir, { recursive: true, force: true });
  }
}
