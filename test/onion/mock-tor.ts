/** A SOCKS port (RFC 1928 and 1929) and a control port, as Tor's specifications describe them, with no onion routing. */
import { createHmac, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { createInterface } from 'node:readline';
import { ed25519 } from '@noble/curves/ed25519.js';
import { bytesToNumberLE } from '@noble/curves/utils.js';
import { freePort } from '../../cluster/local/free-ports.js';
import { onionHost } from '../../src/client/routes/onion-key.js';

async function take(socket, length) {
  for (;;) {
    const bytes = length === 0 ? Buffer.of() : socket.read(length);
    if (bytes?.length === length) return bytes;
    if (socket.readableEnded || socket.destroyed) throw new Error('closed');
    await once(socket, 'readable');
  }
}

const takeCounted = async (socket) => take(socket, (await take(socket, 1))[0]);

export async function mockTor({ password, cookieFile } = {}) {
  const services = new Map<string, number>();
  const streams = [];
  const sockets = new Set();
  const cookie = randomBytes(32);
  if (cookieFile) writeFileSync(cookieFile, cookie);

  async function socks(socket) {
    await take(socket, 1);
    await takeCounted(socket);
    socket.write(Buffer.of(5, 2));
    await take(socket, 1);
    const isolation = String(await takeCounted(socket));
    await takeCounted(socket);
    socket.write(Buffer.of(1, 0));
    const byName = (await take(socket, 4))[3] === 3;
    const host = byName ? String(await takeCounted(socket)) : (await take(socket, 4)).join('.');
    const asked = (await take(socket, 2)).readUInt16BE();
    streams.push({ isolation, host, byName });
    const reply = (code) => Buffer.of(5, code, 0, 1, 0, 0, 0, 0, 0, 0);
    // Every name that is no onion address means this machine.
    const port = host.endsWith('.onion') ? services.get(`${host}:${asked}`) : asked;
    if (!port) return void socket.end(reply(4));
    const far = track(connect(port, '127.0.0.1')).on('close', () => socket.destroy());
    socket.on('close', () => far.destroy());
    await once(far, 'connect');
    socket.write(reply(0));
    socket.pipe(far).pipe(socket);
  }

  async function control(socket) {
    const own = new Set<string>();
    socket.on('close', () => [...own].map((name) => services.delete(name)));
    let expected = password ? Buffer.from(password).toString('hex') : cookieFile ? undefined : '';
    let authenticated = false;
    for await (const line of createInterface({ input: socket, crlfDelay: Infinity })) {
      const [verb, first = '', second = ''] = line.split(' ');
      const say = (...lines) => socket.write(lines.map((each) => `${each}\r\n`).join(''));
      if (verb === 'PROTOCOLINFO') {
        const methods = password
          ? 'HASHEDPASSWORD'
          : cookieFile
            ? `COOKIE,SAFECOOKIE COOKIEFILE="${cookieFile}"`
            : 'NULL';
        say('250-PROTOCOLINFO 1', `250-AUTH METHODS=${methods}`, '250-VERSION Tor="0.4.8.0"', '250 OK');
      } else if (verb === 'AUTHCHALLENGE') {
        const nonce = randomBytes(32);
        const mac = (key) => createHmac('sha256', key).update(cookie).update(second, 'hex').update(nonce).digest('hex');
        expected = mac('Tor safe cookie authentication controller-to-server hash');
        say(
          `250 AUTHCHALLENGE SERVERHASH=${mac('Tor safe cookie authentication server-to-controller hash')} SERVERNONCE=${nonce.toString('hex')}`,
        );
      } else if (verb === 'AUTHENTICATE' && first === expected) {
        authenticated = true;
        say('250 OK');
      } else if (!authenticated) socket.end('515 Authentication failed\r\n');
      else if (verb === 'ADD_ONION') {
        const scalar = bytesToNumberLE(Buffer.from(first.replace('ED25519-V3:', ''), 'base64').subarray(0, 32));
        const host = onionHost(Buffer.from(ed25519.Point.BASE.multiply(ed25519.Point.Fn.create(scalar)).toBytes()));
        const [, virtual, target] = /^Port=(\d+),127\.0\.0\.1:(\d+)$/.exec(second);
        if (services.has(`${host}:${virtual}`)) say('550 Onion address collision');
        else {
          own.add(`${host}:${virtual}`);
          services.set(`${host}:${virtual}`, Number(target));
          say(`250-ServiceID=${host.replace('.onion', '')}`, '250 OK');
        }
      } else if (verb === 'DEL_ONION') {
        const name = [...own].find((each) => each.startsWith(`${first}.onion:`));
        say(own.delete(name) && services.delete(name) ? '250 OK' : '552 Unknown Onion Service id');
      } else say('510 Unrecognized command');
    }
  }

  function track(socket) {
    sockets.add(socket);
    return socket
      .setNoDelay()
      .on('error', () => {})
      .on('close', () => sockets.delete(socket));
  }

  const ports = [await freePort(), await freePort()];
  const servers = [socks, control].map((serve) =>
    createServer((socket) => serve(track(socket)).catch(() => socket.destroy())),
  );
  const tor = {
    socks: `127.0.0.1:${ports[0]}`,
    control: `127.0.0.1:${ports[1]}`,
    services,
    streams,
    start: () =>
      Promise.all(servers.map((server, index) => once(server.listen(ports[index], '127.0.0.1'), 'listening'))),
    async stop() {
      const closed = servers.map((server) => new Promise((resolve) => server.close(resolve)));
      for (const socket of sockets) socket.destroy();
      await Promise.all(closed);
    },
  };
  await tor.start();
  return tor;
}
