import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pino } from 'pino';
import { Registry } from 'prom-client';
import { expect, onTestFinished } from 'vitest';
import { freePort } from '../../cluster/local/free-ports.js';
import { LOCAL_MAILBOX, layOutMailProvider } from '../../cluster/local/mail-provider.js';
import { mailNames, readMail, waitForMails } from '../../cluster/local/mail-reader.js';
import { startMailSink } from '../../cluster/local/mail-sink.js';
import { identityFromSeed } from '../../src/crypto/signature.js';
import { accountKey, canonicalAccount } from '../../src/protocol/account.js';
import { consentConfigSchema } from '../../src/replica/consent/config.js';
import { ConsentService } from '../../src/replica/consent/consent-service.js';
import { openDataFolder } from '../../src/replica/ordering/data-folder.js';

export const ADDRESS = 'ada@example.test';
export const CODE = '204719';
export const PATIENCE = { timeout: 60_000, interval: 10 };
const NAMES = ['replica-1', 'replica-2', 'replica-3', 'replica-4'];
export const OFFER = { days: 365, queries: 24, queriesPerSite: 6, needed: 2, attested: [] };
/** A consent that a standing consent has granted. */
export const SERVED = {
  state: 'granted',
  use: { holders: [] },
  notice: {
    senders: NAMES,
    sent: [],
    languages: [],
    endsAt: Date.UTC(2031, 2, 9),
    earlier: [
      { siteTitle: 'Moss Travel', at: Date.UTC(2030, 2, 9), queries: 1 },
      { siteTitle: 'https://evil.test/ <b>', at: Date.UTC(2030, 4, 1), queries: 3 },
    ],
  },
};

export function scratchFolder() {
  const dir = mkdtempSync(join(tmpdir(), 'unalike-consent-'));
  onTestFinished(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

export function recordingLog() {
  const lines: string[] = [];
  return { lines, log: pino({ level: 'debug' }, { write: (line) => lines.push(line) }) };
}

/** A directory whose facts a test sets as it likes. Every replica sees a change at once. */
export function mockDirectory() {
  const consents = new Map();
  const roster = {
    name: 'Example Consortium',
    consortiumId: Buffer.alloc(32, 7),
    policy: { mailbox: LOCAL_MAILBOX },
    replicas: NAMES.map((name) => ({ name, key: Buffer.from(name) })),
    faults: 1,
  };
  const directory = {
    roster,
    names: NAMES,
    orders: [] as string[],
    down: false,
    unreachable: [] as string[],
    standing: true,
    ignoresDenials: false,
    onChange: (_id: Buffer) => {},
    read: (id: Buffer) => consents.get(id.toString('hex')),
    forget: (id: Buffer) => consents.delete(id.toString('hex')),
    change(id: Buffer, change) {
      consents.set(id.toString('hex'), { ...directory.read(id), ...change });
      directory.onChange(id);
    },
    request({ address = ADDRESS, ...given } = {} as Record<string, never>) {
      const id = given.id ?? randomBytes(16);
      const requestedAt = Date.now();
      consents.set(id.toString('hex'), {
        id,
        account: accountKey(roster.consortiumId, canonicalAccount(address)),
        site: 'fern',
        siteTitle: 'Fern Books',
        code: CODE,
        state: 'pending',
        requestedAt,
        confirmBy: requestedAt + 900_000,
        needed: 2,
        attested: [],
        mailed: [],
        locked: [],
        unmailed: [],
        mailers: NAMES,
        resends: 0,
        ...given,
      });
      return id;
    },
    seenBy: (name: string) => ({
      name,
      roster: () => roster,
      isCurrent: () => !directory.down,
      reaches: (key: Buffer) => !directory.unreachable.includes(String(key)),
      readConsent: (id: Buffer) => directory.read(id),
      hasStanding: () => directory.standing,
      async order(operation) {
        const [[kind, { consent: id }]] = Object.entries(operation);
        if (directory.down) throw new Error('No quorum.');
        directory.orders.push(`${name} ${kind}`);
        if (kind === 'stopStanding') return void Object.assign(directory, { standing: false });
        const facts = directory.read(id);
        if (kind === 'noticed')
          directory.change(id, { notice: { ...facts.notice, sent: [...facts.notice.sent, name] } });
        if (kind === 'mailed') directory.change(id, { mailed: [...new Set([...facts.mailed, name])] });
        if (kind === 'deny' && !directory.ignoresDenials) directory.change(id, { state: 'denied' });
        if (kind === 'attestation' && facts.state === 'pending') {
          const attested = [...new Set([...facts.attested, name])];
          directory.change(id, { attested, state: attested.length >= facts.needed ? 'granted' : 'pending' });
        }
      },
    }),
  };
  return directory;
}

/** Real services, with their stores, pages and SMTP, by default on a mock directory. They stop when the test ends. */
export async function startServices({ count = 2, inbound = false, settings = {}, directory = mockDirectory() } = {}) {
  const dir = scratchFolder();
  const sink = await startMailSink({ port: 0, folder: join(dir, 'mail') });
  const { log, lines } = recordingLog();
  const replicas = [];
  directory.onChange = (id) => {
    for (const { consentService } of replicas) consentService.consentChanged(id);
  };
  onTestFinished(async () => {
    for (const replica of replicas) await replica.stop();
    await sink.close();
  });

  for (const name of directory.names.slice(0, count)) {
    const [pages, smtp] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
    const config = consentConfigSchema(dir).parse({
      listen: pages,
      url: `http://${pages}`,
      from: `consent@${name}.test`,
      smtp: { host: '127.0.0.1', port: sink.port, security: 'none' },
      ...(inbound && { inbound: { listen: smtp }, local_dkim_record: layOutMailProvider(dir) }),
      ...settings,
    });
    const identity = identityFromSeed(randomBytes(32));
    const replica = {
      config,
      smtp,
      async start() {
        replica.db = await openDataFolder(join(dir, name));
        replica.metrics = new Registry();
        const forwardMail = (raw) => {
          for (const peer of replicas) if (peer !== replica) peer.consentService.receiveForwardedMail(name, raw);
        };
        const forwardAddress = ({ consent, address }) => {
          for (const peer of replicas) peer.consentService.offerAddress(consent, address);
        };
        const { db, metrics } = replica;
        replica.consentService = await ConsentService.open({
          ...directory.seenBy(name),
          config,
          identity,
          db,
          log,
          metrics,
          forwardMail,
          forwardAddress,
        });
      },
      async stop() {
        await replica.consentService?.close();
        await replica.db.close();
      },
    };
    await replica.start();
    replicas.push(replica);
  }

  /** Requests a consent, and gives the first two replicas' mails, in order. */
  async function mailed(given = {} as Record<string, unknown>) {
    const id = directory.request(given);
    for (const { consentService } of replicas) consentService.offerAddress(id, given.address ?? ADDRESS, given.locale);
    const all = async () => Promise.all((await mailNames(sink.folder)).map((name) => readMail(sink.folder, name)));
    const notices = async () => (await all()).filter(({ link }) => link.includes('/stop/'));
    if (given.notice) await expect.poll(notices, PATIENCE).not.toEqual([]);
    const wanted = Math.min(count, given.needed ?? 2);
    const mails = await (given.notice
      ? notices()
      : waitForMails(sink.folder, { handle: id.toString('base64url') }, wanted));
    mails.sort((left, right) => left.from.localeCompare(right.from));
    return { id, mails, links: mails.map(({ link }) => link) };
  }
  return { dir, sink, directory, replicas, lines, mailed };
}
