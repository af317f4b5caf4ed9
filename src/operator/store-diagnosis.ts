import http from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';
import type { SiteConfig } from '../client/config.js';
import { EntryReader } from '../client/entries/entry-reader.js';
import { refuseLostStore } from '../client/entries/lost-store.js';
import { compare, lasting } from '../client/entries/mender.js';
import type { SidecarConfig } from '../client/sidecar/config.js';
import { lostStore, ownerOf } from '../client/store/header.js';
import { inspectStore } from '../client/store/inspect.js';
import type { Store } from '../client/store/store.js';
import { readCertificate } from '../files/certificate.js';
import { DirectoryClient } from '../net/directory-client.js';
import type { Consortium } from '../protocol/consortium.js';
import { BUCKETS } from '../protocol/entry-sums.js';
import { withDeadline } from '../runtime/waiting.js';
import type { Finding } from './doctor.js';
import { REPORT_TIMEOUT_MS } from './replica-reports.js';

const STATES = { ready: 'it opens with its key', new: 'it is made on first use', 'in-use': 'a running site holds it' };

/** How many buckets differ, or undefined where that cannot be told. */
async function differingBuckets(store: Store, entries: EntryReader): Promise<number | undefined> {
  const look = () => compare(store, entries);
  const first = (await store.header()).summed ? await look().catch(() => undefined) : undefined;
  return first?.whole ? (await lasting(first.differences, look).catch(() => undefined))?.size : undefined;
}

/** A sidecar with TLS is known by its own certificate, which need not name the address that it listens on. */
function readMetrics({ listen, tls }: SidecarConfig): Promise<string> {
  return new Promise((resolve, reject) => {
    const ca = tls && readCertificate(tls, 'sidecar.tls').cert;
    const trust = { ca, allowPartialTrustChain: true, checkServerIdentity: () => undefined };
    const options = { ...listen, ...trust, path: '/metrics', signal: AbortSignal.timeout(REPORT_TIMEOUT_MS) };
    (tls ? https : http).get(options, (response) => resolve(text(response))).on('error', reject);
  });
}

/** A Level store that is in use cannot be read, but a sidecar that holds it shows what it has found. */
async function sidecarGauges({ sidecar }: SiteConfig): Promise<(name: string) => number | undefined> {
  const metrics = sidecar ? await readMetrics(sidecar).catch(() => '') : '';
  return (name) => {
    const value = new RegExp(`^unalike_site_${name} (\\d+)$`, 'm').exec(metrics)?.[1];
    return value === undefined ? undefined : Number(value);
  };
}

function entriesFinding(listed: number, differing: number | undefined): Finding {
  const subject = 'entries';
  if (!differing) {
    const outcome = differing === 0 ? 'the same as the store' : 'not compared with the store';
    return { subject, ok: true, detail: `${listed} in the directory, ${outcome}` };
  }
  const advice = 'A running site mends that by itself; if it lasts, see its log.';
  const detail = `Directory and store differ in ${differing} of ${BUCKETS} groups of accounts. ${advice}`;
  return { subject, ok: false, detail };
}

async function examineWith(config: SiteConfig, entries: EntryReader | undefined): Promise<Finding[]> {
  const listed = await entries?.count().catch(() => undefined);
  const place = config.store.kind === 'level' ? `the store in ${config.store.path}` : 'the store in PostgreSQL';
  let differing: number | undefined;
  const state = await inspectStore(config.store, ownerOf(config), async (store) => {
    await refuseLostStore(place, store, config.markFile, listed);
    differing = entries && (await differingBuckets(store, entries));
  });
  if (state === 'new') await refuseLostStore(place, undefined, config.markFile, listed);
  if (state === 'in-use') {
    const gauge = await sidecarGauges(config);
    if (gauge('store_lost')) throw lostStore(place);
    differing = gauge('differing_buckets');
  }
  const isStopped = state === 'ready' && config.store.kind === 'level';
  const stopped = isStopped ? ". The site is not running, so other members' checks of its users wait" : '';
  const store = { subject: 'store', ok: true, detail: STATES[state] + stopped };
  return listed === undefined ? [store] : [store, entriesFinding(listed, differing)];
}

/** Whether a site's store opens, is the site's own, and agrees with the directory. */
export async function checkStore(config: SiteConfig, consortium: Consortium): Promise<Finding[]> {
  const isListed = !config.tor?.control && !consortium.current.site(config.name)?.unlisted;
  const directory = isListed
    ? new DirectoryClient({ identity: config.identity, oldKeys: config.oldKeys, consortium })
    : undefined;
  try {
    const connect = (signal: AbortSignal) => Promise.all(directory?.replicas.map((kept) => kept.tried(signal)) ?? []);
    await withDeadline(REPORT_TIMEOUT_MS, [], connect).catch(() => {});
    return await examineWith(config, directory && new EntryReader(directory, new AbortController().signal));
  } catch (error) {
    return [{ subject: 'store', ok: false, detail: (error as Error).message }];
  } finally {
    directory?.close();
  }
}
