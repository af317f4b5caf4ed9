/** `npm test` runs this against the mock of Tor, and `npm run test:onion` against real onion services. */

import { afterAll, beforeAll, expect, test, vi } from 'vitest';
import { waitForMails } from '../../cluster/local/mail-reader.js';
import { loadSiteConfig } from '../../src/client/config.js';
import { startSite } from '../../src/client/site.js';
import { dial } from '../../src/net/dial.js';
import { Link } from '../../src/net/link.js';
import { splitAddress } from '../../src/protocol/address.js';
import { newPerson } from '../support/running-cluster.js';
import { mockTor } from './mock-tor.js';
import { onionWorld, realTor } from './onion-world.js';
import { seenByReplicas } from './replicas-view.js';

const OLD = 'maple-otter-drum';
const NEW = 'granite-heron-flute';
const SMALL = { setSize: 5 };

let tor;
let world;
beforeAll(async () => {
  tor = realTor || (await mockTor());
  // A decoy comes up to 25 s after its check, and would show in the story of another account.
  world = await onionWorld(tor, { inProcess: true, siteSettings: { timeout_ms: 60_000, decoys: false } });
});
afterAll(async () => {
  await world?.close();
  await tor?.stop?.();
});

test('an anonymous requester learns reused and fresh from an onion and a direct responder in one query', async () => {
  const email = newPerson();
  await world.signUp(1, email, OLD);
  await world.sites[2].enroll(email, 'copper-lantern-9');
  const consent = await world.granted(0, email);
  expect(await consent.check(OLD)).toEqual({ verdict: 'reused', asked: 2, answered: 2 });
  expect(await consent.check('copper-lantern-9')).toEqual({ verdict: 'reused', asked: 2, answered: 2 });
  expect(await consent.check(NEW)).toEqual({ verdict: 'fresh', asked: 2, answered: 2 });
  const [{ text, html }] = await waitForMails(world.mail, consent, 1);
  expect(text + html).not.toMatch(/Onion Books|site-1/);
  expect(text).toMatch(/not named/);
});

test("a site's own onion entry does not count, survives a restart, is audited, and can be removed", async () => {
  const email = newPerson();
  await world.signUp(1, email, OLD);
  expect(await (await world.granted(1, email)).check(OLD, SMALL)).toEqual({ verdict: 'fresh', asked: 0, answered: 0 });

  await world.reopen(1);
  (await world.reach(1, email)).close();
  await world.sites[1].enroll(email, NEW);
  expect(await (await world.granted(2, email)).check(NEW, SMALL)).toEqual({ verdict: 'reused', asked: 1, answered: 1 });

  expect(await world.audit(email)).toEqual({ accounts: 1, asked: 1, answered: 1, liars: [] });

  await world.sites[1].remove(email);
  expect((await (await world.granted(2, email)).check(NEW, SMALL)).asked).toBe(0);
});

test('a second instance on the same Tor is refused at its start, also before the site has an account', async () => {
  const config = loadSiteConfig(world.cluster.sites[0].config);
  const second = startSite({ ...config, store: { ...config.store, path: `${config.store.path}-2` } });
  await expect(second).rejects.toMatchObject({
    code: 'invalid-config',
    message: expect.stringContaining('Another instance'),
  });
});

test('an account is not listed without a granted consent', async () => {
  await expect(world.sites[0].enroll(newPerson(), OLD)).rejects.toMatchObject({ code: 'consent-pending' });
});

test("one account's address refuses a query for another account of the same site", async () => {
  const [first, second] = [newPerson(), newPerson()];
  await world.signUp(1, first, OLD);
  await world.signUp(1, second, OLD);
  const calls = vi.spyOn(Link.prototype, 'call');
  await (await world.granted(2, first)).check(OLD, SMALL);
  const [, ask] = calls.mock.calls.find(([kind]) => kind === 'ask');
  calls.mockRestore();
  const [right, wrong] = [await world.reach(1, first), await world.reach(1, second)];
  expect((await right.call('ask', ask, {})).sealed).toHaveLength(96);
  await expect(wrong.call('ask', ask, {})).rejects.toThrow(/another account/);
  for (const link of [right, wrong]) link.close();

  const { identity, onion } = world.persona(1, first);
  const socks = { proxy: splitAddress(tor.socks), isolation: 'stranger' };
  const stranger = await dial({
    address: `${onion.host}:443`,
    peerKey: identity.publicKey,
    identity,
    socks,
    timeoutMs: 20_000,
    calls: { hello: () => ({}) },
  });
  await expect(stranger.call('ask', ask, {}).finally(() => stranger.close())).rejects.toThrow(/Only a replica/);
});

test('nothing that replicas see names a site or joins two of its accounts, as it does in direct mode', async () => {
  const { current } = world.replica.consortium;
  const story = (site) =>
    seenByReplicas(current, async () => {
      const email = newPerson();
      await world.signUp(site, email, OLD);
      expect((await (await world.granted(site, email)).check(OLD, SMALL)).verdict).toBe('fresh');
      expect(await world.audit(email)).toMatchObject({ asked: 1, answered: 1 });
    }, [current.sites[2].key, current.sites[3].key]);
  /** What two accounts of one site share, less what an account of another site shares with them too. */
  const compare = async (site, other) => {
    const [first, second, elsewhere] = [await story(site), await story(site), await story(other)];
    expect(first.size).toBeGreaterThan(30);
    const { name, title, key } = current.sites[site];
    const names = [name, title]
      .flatMap((text) => [text, Buffer.from(text).toString('hex')])
      .concat(key.toString('hex'));
    return {
      joining: [...first].filter((value) => second.has(value) && !elsewhere.has(value)),
      naming: [...first, ...second].filter((value) => names.some((each) => value.includes(each))),
    };
  };
  expect(await compare(0, 1)).toEqual({ joining: [], naming: [] });
  const key = current.sites[2].key.toString('hex');
  expect(await compare(2, 3)).toEqual({ joining: [key], naming: [key, key] });
});
