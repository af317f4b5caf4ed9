import { once } from 'node:events';
import { createServer } from 'node:net';
import { expect, onTestFinished, test, vi } from 'vitest';
import { AnonymousCallers, MAX_ANONYMOUS_CALLERS } from '../../src/client/routes/anonymous-callers.js';
import { MAX_ONION_ACCOUNTS, OnionResponders } from '../../src/client/routes/onion-responders.js';
import { TorControl } from '../../src/client/routes/tor-control.js';
import { outcomesOf, times } from '../net/lone-listener.js';
import { accountOf, idealDirectory, identityOf } from '../support/ideal-directory.js';

// Only the counting is under test, and a thousand real keys, ports and circuits would take long.
const clients = vi.hoisted(() => new Set());
vi.mock('../../src/net/listen.js', () => ({ listen: async () => ({ port: 0, close: async () => {} }) }));
vi.mock('../../src/client/routes/onion-key.js', () => ({ onionKeyFromSeed: () => ({}) }));
vi.mock('../../src/net/tor.js', async (original) => ({ ...(await original()), checkTor: async () => {} }));
vi.mock('../../src/net/directory-client.js', () => ({
  DirectoryClient: class {
    constructor() {
      clients.add(this);
    }
    close() {
      clients.delete(this);
    }
  },
}));

test('a site answers for the most accounts, and a removal makes room', async () => {
  const { consortium } = idealDirectory();
  const services = { add: async () => {}, delete: async () => {} };
  const responders = new OnionResponders({ identity: identityOf('site'), services, consortium: () => consortium });
  const open = (at: number) => responders.open(accountOf(`${at}`));
  expect(await outcomesOf(times(MAX_ONION_ACCOUNTS + 100, open))).toEqual({
    ok: MAX_ONION_ACCOUNTS,
    'rate-limited': 100,
  });
  await responders.shut(accountOf('0'));
  expect(await outcomesOf([1, -1, -2].map(open))).toEqual({ ok: 2, 'rate-limited': 1 });
});

test('a site has circuits for the most consents: busy ones refuse another, and an idle one gives way', async () => {
  const callers = new AnonymousCallers({}, () => ({}));
  onTestFinished(() => callers.close());
  let release;
  const work = new Promise((resolve) => (release = resolve));
  const call = (at: number) => callers.as({ publicKey: Buffer.from(`${at}`) }, () => work);
  const calls = times(10 * MAX_ANONYMOUS_CALLERS, call);
  const refused = outcomesOf(calls.slice(MAX_ANONYMOUS_CALLERS));
  setImmediate(release);
  expect(await refused).toEqual({ 'rate-limited': 9 * MAX_ANONYMOUS_CALLERS });
  expect(await outcomesOf(calls.slice(0, MAX_ANONYMOUS_CALLERS))).toEqual({ ok: MAX_ANONYMOUS_CALLERS });
  await call(-1);
  expect(clients.size).toBe(MAX_ANONYMOUS_CALLERS);
});

test.each([
  [64 * 1024, 'ok'],
  [4 * 1024 * 1024, 'unavailable'],
])("a reply of %i characters on Tor's control port is %s", async (length, outcome) => {
  const reply = `${'250 '.padEnd(length - 2, 'a')}\r\n`;
  const server = createServer((socket) => socket.on('error', () => {}).once('data', () => socket.write(reply)));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const control = new TorControl({ host: '127.0.0.1', port: server.address().port });
  onTestFinished(() => {
    control.close();
    server.close();
  });
  expect(await outcomesOf([control.command('GETINFO version')])).toEqual({ [outcome]: 1 });
});
