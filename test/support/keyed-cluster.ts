import { randomBytes } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { loadSiteConfig } from '../../src/client/config.js';
import { dial } from '../../src/net/dial.js';
import { DirectoryClient } from '../../src/net/directory-client.js';
import { headerOf, readAdmission } from '../../src/protocol/admission.js';
import { loadReplicaConfig } from '../../src/replica/config.js';
import { queryUnder } from './queries.js';
import { newPerson, QUICK_HASH, runningCluster } from './running-cluster.js';

/** Ends a hang, and no more. */
export const PATIENT = { timeoutMs: 60_000 };
/** For `vi.waitFor` and `expect.poll`. */
export const EVENTUALLY = { timeout: 90_000, interval: 100 };

export const consentIdOf = ({ handle }) => Buffer.from(handle.split('.')[0], 'base64url');

/**
 * A running cluster together with its members' keys. It grants consents by attesting with the replicas' keys, which
 * works whichever replica is down.
 */
export async function keyedCluster(options: Parameters<typeof runningCluster>[0] = {}) {
  const unaskedExits: string[] = [];
  const world = await runningCluster({
    onExit: (name) => unaskedExits.push(name),
    ...options,
    policy: { ...QUICK_HASH, queryBudget: 64, grantSeconds: 3600, siteConsentsPerMinute: 60_000, ...options.policy },
    siteSettings: { set_size: 10, timeout_ms: PATIENT.timeoutMs, ...options.siteSettings },
  });
  const { cluster } = world;
  const names = cluster.replicas.map(({ name }) => name);
  const replicaConfigs = cluster.replicas.map(({ config }) => loadReplicaConfig(config));
  const siteConfigs = cluster.sites.map(({ config }) => loadSiteConfig(config));
  const { consortium } = siteConfigs[0];
  const clients = new Map();
  const replica = (name: string) => cluster.replicas[names.indexOf(name)];

  const keyed = {
    ...world,
    names,
    replica,
    replicaConfigs,
    siteConfigs,
    consortium,
    unaskedExits,

    order({ identity }, operation) {
      if (!clients.has(identity)) clients.set(identity, new DirectoryClient({ identity, consortium }));
      return clients.get(identity).order(operation, { signal: AbortSignal.timeout(PATIENT.timeoutMs) });
    },

    /** An entry with no set behind it. It is the last site's, which is closed so that it does not unlist it. */
    async addBareEntry(account: Buffer = randomBytes(32)) {
      await world.sites.at(-1).close();
      await keyed.order(siteConfigs.at(-1), { addEntry: { account } });
    },

    linkTo(name: string, identity, handlers = {}) {
      const peerKey = replicaConfigs[names.indexOf(name)].identity.publicKey;
      return dial({ address: replica(name).address, peerKey, identity, ...PATIENT, ...handlers });
    },

    async attest(consent: Buffer) {
      const attesters = replicaConfigs.slice(0, consortium.current.faults + 1);
      await Promise.all(attesters.map((attester) => keyed.order(attester, { attest: { consent } })));
    },

    /** A granted consent of the first site, for a person who has this password at the second. */
    async consentFor(password: string, email = newPerson()) {
      await world.sites[1].enroll(email, password);
      const consent = await world.sites[0].requestConsent(email);
      await keyed.attest(consentIdOf(consent));
      return consent;
    },

    /** The view of a new, granted consent, made with a site's key alone. */
    async grantAccount(site, account: Buffer) {
      const requestConsent = { account, code: '123456', nonce: randomBytes(16) };
      const { consent } = (await keyed.order(site, { requestConsent })).consent;
      await keyed.attest(consent);
      return (await keyed.order(site, { readConsent: { consent } })).consent;
    },

    /** An admitted query, which any replica will coordinate for that site. */
    async admit(site, consent: Buffer, digest = randomBytes(32)) {
      const { secret, proof, ...query } = queryUnder(consortium.current, consent, digest, 10);
      const { admission } = (await keyed.order(site, { admit: { consent, query: headerOf(query) } })).admitted;
      const admitted = readAdmission(consortium, admission);
      return { secret, admission, admitted, run: { queryId: admitted.id, query, proof } };
    },

    /** The primary of the highest view that these replicas are in. */
    async primary(among = names) {
      const statuses = await Promise.all(among.map((name) => cluster.status(name)));
      return names[Math.max(...statuses.map((status) => status?.view ?? 0)) % names.length];
    },

    signal(name: string, signal: NodeJS.Signals) {
      process.kill(replica(name).pid, signal);
    },

    logOf: (name: string) => readFileSync(join(dirname(replica(name).config), 'replica.log'), 'utf8'),

    async close() {
      for (const client of clients.values()) client.close();
      await world.close();
    },
  };
  return keyed;
}

export type KeyedCluster = Awaited<ReturnType<typeof keyedCluster>>;
