import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { onionHost } from '../../src/client/routes/onion-key.js';
import { OnionResponders, personaOf } from '../../src/client/routes/onion-responders.js';
import { OnionServices, SERVICES_AT_ONCE } from '../../src/client/routes/onion-services.js';
import { TorControl } from '../../src/client/routes/tor-control.js';
import { dial } from '../../src/net/dial.js';
import { splitAddress } from '../../src/protocol/address.js';
import { accountOf, idealDirectory, identityOf } from '../support/ideal-directory.js';
import { newPerson } from '../support/running-cluster.js';
import { mockTor } from './mock-tor.js';
import { onionWorld } from './onion-world.js';

const OLD = 'maple-otter-drum';

test("an onion address is made as Tor's specification says", () => {
  // An example address of the specification, whose first 32 bytes are its key.
  const host = 'pg6mmjiyjmcrsslvykfwnntlaru7p5svn6y2ymmju6nubxndf4pscryd.onion';
  const bits = [...host.slice(0, 56)].map((letter) =>
    'abcdefghijklmnopqrstuvwxyz234567'.indexOf(letter).toString(2).padStart(5, '0'),
  );
  const bytes = bits
    .join('')
    .match(/.{8}/g)
    .map((byte) => Number.parseInt(byte, 2));
  expect(onionHost(Buffer.from(bytes.slice(0, 32)))).toBe(host);
});

test('a site with many accounts starts with the first few, and the rest reach Tor in turn', async () => {
  const tor = await mockTor();
  const failures = [];
  const onFailure = (error) => failures.push(error);
  const { consortium } = idealDirectory();
  const services = new OnionServices({ control: splitAddress(tor.control) }, onFailure);
  const responders = new OnionResponders({
    identity: identityOf('site'),
    services,
    consortium: () => consortium,
    onFailure,
  });
  onTestFinished(async () => {
    services.close();
    await Promise.all([responders.close(), tor.stop()]);
  });
  const accounts = Array.from({ length: SERVICES_AT_ONCE + 3 }, (_, at) => accountOf(`${at}`));
  await responders.restore(accounts);
  expect(tor.services.size).toBe(SERVICES_AT_ONCE);
  await responders.shut(accounts.at(-3));
  const hostOf = (account) => `${personaOf(identityOf('site'), consortium.id, account).onion.host}:443`;
  await vi.waitUntil(() => tor.services.has(hostOf(accounts.at(-1))), { timeout: 60_000 });
  expect([...tor.services.keys()]).toEqual(accounts.toSpliced(-3, 1).map(hostOf));
  expect(failures).toEqual([]);
});

describe('the control port', () => {
  async function logIn(options, password?, meanwhile = () => {}) {
    const tor = await mockTor(options);
    meanwhile();
    const control = new TorControl(splitAddress(tor.control));
    onTestFinished(() => tor.stop());
    await control.authenticate(password);
    return control.command('DEL_ONION none').catch((error) => error.message);
  }
  const LOGGED_IN = /refused DEL_ONION with status 552/;

  test('takes a password of any characters, and names a wrong or missing one', async () => {
    const password = 'a "quoted"\r\nline';
    expect(await logIn({ password }, password)).toMatch(LOGGED_IN);
    await expect(logIn({ password }, 'wrong')).rejects.toThrow(/Check tor.password/);
    await expect(logIn({ password })).rejects.toThrow(/Set tor.password/);
  });

  test('takes the cookie, and gives no proof of a file to a server that does not know it', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'unalike-test-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const cookieFile = join(folder, 'cookie');
    expect(await logIn({ cookieFile })).toMatch(LOGGED_IN);
    await expect(logIn({ cookieFile }, undefined, () => writeFileSync(cookieFile, Buffer.alloc(32)))).rejects.toThrow(
      /does not know/,
    );
  });
});

describe('a site in onion mode', () => {
  let tor;
  let world;
  beforeAll(async () => {
    tor = await mockTor();
    world = await onionWorld(tor, { advertise: (_name, listening) => listening.replace('127.0.0.1', 'localhost') });
  });
  afterAll(async () => {
    await world?.close();
    await tor?.stop();
  });

  test('leaves names to Tor, and asks for other circuits for each consent', async () => {
    const isolations = async () => {
      const before = tor.streams.length;
      await world.granted(0, newPerson());
      const streams = tor.streams.slice(before);
      expect(streams.map(({ host, byName }) => byName && host)).toEqual(streams.map(() => 'localhost'));
      return new Set(streams.map(({ isolation }) => isolation));
    };
    const [first, second] = [await isolations(), await isolations()];
    expect([...second].filter((isolation) => !first.has(isolation))).toHaveLength(1);
  });

  test('says that Tor is down, never connects around it, and answers again once it is back', async () => {
    const email = newPerson();
    const consent = await world.signUp(1, email, OLD);
    await Promise.all([world.sites[2].close(), world.sites[3].close()]);
    const connect = vi.spyOn(Socket.prototype, 'connect');
    await tor.stop();
    const down = { code: 'unavailable', message: expect.stringContaining('Tor does not answer') };
    await expect(world.sites[1].requestConsent(email)).rejects.toMatchObject(down);
    await expect(consent.check(OLD)).rejects.toMatchObject(down);
    await expect(world.sites[1].enroll(newPerson(), OLD)).rejects.toMatchObject(down);
    const { address, key: peerKey } = world.replica.consortium.current.replicas[0];
    const socks = { proxy: splitAddress(tor.socks), isolation: 'any' };
    await expect(
      dial({ address, peerKey, identity: identityOf('anyone'), socks, timeoutMs: 20_000 }),
    ).rejects.toMatchObject(down);
    const ports = new Set(connect.mock.calls.map(([target]) => [target].flat()[0].port));
    connect.mockRestore();
    // A dial that has ended stops gRPC's last try with this port, before there is a socket.
    ports.delete(-1);
    expect([...ports].sort()).toEqual([tor.socks, tor.control].map((each) => splitAddress(each).port).sort());

    await tor.start();
    (await world.reach(1, email)).close();
    expect(await (await world.granted(0, email)).check(OLD)).toEqual({ verdict: 'reused', asked: 1, answered: 1 });
  });
});
