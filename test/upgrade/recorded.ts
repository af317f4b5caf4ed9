/** What earlier releases wrote. When a test of it fails, mend the code and leave the fixture alone. */
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, vi } from 'vitest';
import { readClusterFile } from '../../cluster/local/cluster-file.js';
import { freePort } from '../../cluster/local/free-ports.js';
import { startLocalCluster } from '../../cluster/local/local-cluster.js';
import { openSite } from '../../src/client/index.js';
import { readConsortiumFile } from '../../src/files/consortium-file.js';
import { bind } from '../../src/net/listen.js';
import { packagePath } from '../../src/runtime/package-path.js';
import { PATIENTLY, scratchFolder } from '../ops/command-line.js';

/** The rosters' addresses are signed, so those ports are fixed. This one guards them, below all that `freePort` gives. */
const LOCK_PORT = 11_700;
const PORT = /(?<=127\.0\.0\.1:|port = |Port": )\d+/g;

export const fixture = (...parts: string[]) => packagePath('test/fixtures', ...parts);
export const aboutOf = (name: string) => JSON.parse(readFileSync(fixture(name, 'about.json'), 'utf8'));

export function copyOfCluster(name: string) {
  const dir = scratchFolder();
  cpSync(fixture(name, 'cluster'), dir, { recursive: true });
  return dir;
}

/** Sets the clock of this process and its children, which then goes on running. */
export function setClock(time: number) {
  const { now } = Date;
  const shiftMs = time - now();
  vi.stubEnv('CLOCK_SHIFT_MS', String(shiftMs));
  vi.stubEnv('NODE_OPTIONS', `--import ${new URL('shifted-clock.js', import.meta.url)}`);
  Date.now = () => now() + shiftMs;
  onTestFinished(() => {
    Date.now = now;
    vi.unstubAllEnvs();
  });
}

/** Starts a copy of a recorded cluster with this release, as `cluster up` does. `prepare` may change the copy first. */
export async function runRecorded(name: string, { prepare = async (_dir) => {}, unstarted = [] } = {}) {
  const lock = createServer();
  await expect
    .poll(() => bind(lock.removeAllListeners(), { host: '127.0.0.1', port: LOCK_PORT }), PATIENTLY)
    .toBeDefined();
  onTestFinished(() => void lock.close());
  const dir = copyOfCluster(name);
  const { replicas } = readClusterFile(dir);
  const signed = readConsortiumFile(join(dir, 'consortium.json')).current.replicas;
  const ports = new Map(
    replicas.map(({ address }, at) => [address.split(':')[1], Number(signed[at].address.split(':')[1])]),
  );
  const moved = (text) => text.replace(PORT, (port) => String(ports.get(port)));
  for (const path of ['cluster.json', ...replicas.map(({ config }) => config)].map((file) => join(dir, file))) {
    const text = readFileSync(path, 'utf8');
    for (const [port] of text.matchAll(PORT)) if (!ports.has(port)) ports.set(port, await freePort());
    writeFileSync(path, moved(text));
  }
  await prepare(dir);
  const cluster = await startLocalCluster({ dir, unstarted });
  onTestFinished(() => cluster.close());
  const open = async (site: string) => {
    const opened = await openSite({ config: join(dir, site, 'site.toml') });
    onTestFinished(() => opened.close());
    return opened;
  };
  return { cluster, dir, open, linkOf: ({ link }) => moved(link) };
}
