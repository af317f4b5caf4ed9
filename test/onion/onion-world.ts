import { appendFileSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pino } from 'pino';
import { startLocalCluster } from '../../cluster/local/local-cluster.js';
import { confirmByLink } from '../../cluster/local/mail-reader.js';
import { loadSiteConfig } from '../../src/client/config.js';
import { personaOf } from '../../src/client/routes/onion-responders.js';
import { openSite } from '../../src/client/site.js';
import { dial } from '../../src/net/dial.js';
import { accountKey } from '../../src/protocol/account.js';
import { splitAddress } from '../../src/protocol/address.js';
import { loadReplicaConfig } from '../../src/replica/config.js';
import { startReplica } from '../../src/replica/replica.js';
import { QUICK_HASH } from '../support/running-cluster.js';

/** The private network that `npm run test:onion` started, if this runs under it. */
export const realTor = process.env.UNALIKE_TEST_TOR && JSON.parse(process.env.UNALIKE_TEST_TOR);

/**
 * Sites 0 and 1 are in onion mode, and sites 2 and 3 in direct mode. Any more must be unlisted, and ask through Tor. With `inProcess` the replicas run in this
 * process, where a test can watch all that reaches them.
 */
export async function onionWorld(tor, { inProcess = false, ...options } = {}) {
  const dir = mkdtempSync(join(tmpdir(), 'unalike-test-'));
  const replicaSocks = tor.replicaSocks ?? tor.socks;
  const cluster = await startLocalCluster({
    dir,
    sites: 4,
    titles: ['Onion Books', 'Onion Games'],
    policy: { ...QUICK_HASH, allowAnonymous: true, workBits: 8 },
    // An audit that starts by itself could reach one account's service while a test watches another's.
    replicaSettings: { 'tor.socks': replicaSocks, ...(inProcess && { audit_seconds: 0 }) },
    siteSettings: { timeout_ms: 60_000 },
    unstarted: inProcess ? [1, 2, 3, 4].map((number) => `replica-${number}`) : [],
    ...options,
  });
  const own = inProcess
    ? await Promise.all(
        cluster.replicas.map(({ config }) => startReplica(loadReplicaConfig(config), pino({ level: 'silent' }))),
      )
    : [];
  await cluster.ready();
  for (const { config } of cluster.sites.slice(0, 2))
    appendFileSync(config, `\n[tor]\nsocks = "${tor.socks}"\ncontrol = "${tor.control}"\n`);
  for (const { config } of cluster.sites.slice(4)) appendFileSync(config, `\n[tor]\nsocks = "${tor.socks}"\n`);
  const sites = await Promise.all(cluster.sites.map(({ config }) => openSite({ config })));
  const replica = loadReplicaConfig(cluster.replicas[0].config);
  const mail = join(dir, 'mail');

  const world = {
    cluster,
    sites,
    mail,
    replica,
    account: (email) => accountKey(replica.consortium.id, email),
    persona: (site, email) =>
      personaOf(loadSiteConfig(cluster.sites[site].config).identity, replica.consortium.id, world.account(email)),

    async granted(site, email) {
      const consent = await sites[site].requestConsent(email);
      await confirmByLink(mail, consent, 2);
      await consent.granted();
      return consent;
    },

    /** A link to one account's onion service, as a replica would open it. Tor takes a while to publish a new one. */
    async reach(site, email) {
      const { identity, onion } = world.persona(site, email);
      const socks = { proxy: splitAddress(replicaSocks), isolation: onion.host };
      const target = {
        address: `${onion.host}:443`,
        peerKey: identity.publicKey,
        identity: replica.identity,
        socks,
        timeoutMs: 20_000,
      };
      for (const deadline = Date.now() + 100_000; ; await sleep(200)) {
        const link = await dial(target).catch((error) => (Date.now() > deadline ? Promise.reject(error) : undefined));
        if (link) return link;
      }
    },

    /** Consents and enrols, and waits until an onion site can be asked. */
    async signUp(site, email, password) {
      const consent = await world.granted(site, email);
      await sites[site].enroll(email, password);
      if (site < 2) (await world.reach(site, email)).close();
      return consent;
    },

    /** Has the first replica audit an account, as its operator would. */
    async audit(email) {
      const { identity, listen } = replica;
      const address = `${listen.host}:${listen.port}`;
      const operator = await dial({ address, peerKey: identity.publicKey, identity, timeoutMs: 20_000 });
      return operator.call('audit', { account: world.account(email) }, {}).finally(() => operator.close());
    },

    async reopen(site) {
      await sites[site].close();
      sites[site] = await openSite({ config: cluster.sites[site].config });
    },

    async close() {
      await Promise.all([...sites, ...own].map((party) => party.close()));
      await cluster.close();
      rmSync(dir, { recursive: true, force: true });
    },
  };
  return world;
}
