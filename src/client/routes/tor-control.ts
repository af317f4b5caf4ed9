import { createHmac, randomBytes, timingSafeEqual } from 'node:crypto';
import { readFile, stat } from 'node:fs/promises';
import { connect, type Socket } from 'node:net';
import { torIsDown } from '../../net/tor.js';
import type { Endpoint } from '../../protocol/address.js';
import { UnalikeError } from '../../runtime/errors.js';

const REPLY_MS = 30_000;
const MAX_REPLY_CHARACTERS = 64 * 1024;
const COOKIE_BYTES = 32;

/**
 * A connection to Tor's control port, for commands whose replies carry no data block. Onion services that it adds
 * end with it. Section numbers are those of Tor's control specification.
 */
export class TorControl {
  readonly closed: Promise<void>;
  private readonly socket: Socket;
  private readonly waiting: ((reply: string | undefined) => void)[] = [];
  private unread = '';

  constructor(private readonly endpoint: Endpoint) {
    this.socket = connect({ ...endpoint, noDelay: true }).setEncoding('latin1');
    this.socket.on('error', () => {}).on('data', (text: string) => this.receive(text));
    this.closed = new Promise((resolve) => this.socket.on('close', () => resolve()));
    void this.closed.then(() => {
      for (const settle of this.waiting.splice(0)) settle(undefined);
    });
  }

  /** Sections 3.21 and 3.5. A password is used if there is one, else the cookie file or nothing, as Tor offers. */
  async authenticate(password: string | undefined): Promise<void> {
    const offer = await this.command('PROTOCOLINFO 1');
    const methods = /METHODS=(\S+)/.exec(offer)?.[1]?.split(',') ?? [];
    const cookieFile = /COOKIEFILE="((?:[^"\\]|\\.)*)"/.exec(offer)?.[1];
    let proof = '';
    if (password !== undefined) proof = Buffer.from(password).toString('hex');
    else if (methods.includes('SAFECOOKIE') && cookieFile) proof = await this.cookieProof(unescaped(cookieFile));
    else if (!methods.includes('NULL'))
      throw new UnalikeError('invalid-config', "Tor's control port wants a password. Set tor.password.");
    await this.command(`AUTHENTICATE ${proof}`.trim()).catch(() => {
      throw new UnalikeError('invalid-config', "Tor's control port refused this site. Check tor.password.");
    });
  }

  /** The reply's text. Rejects unless its status is 250; the error quotes no more than the verb, for the rest may be a key. */
  async command(line: string): Promise<string> {
    if (this.socket.destroyed) throw torIsDown(this.endpoint);
    const timer = setTimeout(() => this.close(), REPLY_MS);
    this.socket.write(`${line}\r\n`);
    const reply = await new Promise<string | undefined>((resolve) => this.waiting.push(resolve));
    clearTimeout(timer);
    if (reply === undefined) throw torIsDown(this.endpoint);
    if (reply.startsWith('250')) return reply;
    if (reply.startsWith('550 Onion address collision')) {
      const advice = 'A site in onion mode runs as one instance: stop the other one, or share it through its sidecar.';
      throw new UnalikeError('invalid-config', `Another instance of this site is using this Tor. ${advice}`);
    }
    throw new UnalikeError(
      'unavailable',
      `Tor refused ${line.split(' ')[0]} with status ${Number.parseInt(reply, 10)}. See its log.`,
    );
  }

  close(): void {
    this.socket.destroy();
  }

  /** Section 2.3: a reply ends with the line whose status is followed by a space. */
  private receive(text: string): void {
    this.unread += text;
    for (let end = /^\d{3} .*\r\n/m.exec(this.unread); end; end = /^\d{3} .*\r\n/m.exec(this.unread)) {
      const length = end.index + end[0].length;
      this.waiting.shift()?.(this.unread.slice(0, length));
      this.unread = this.unread.slice(length);
    }
    if (this.unread.length > MAX_REPLY_CHARACTERS) this.close();
  }

  /** Section 3.24. Tor proves that it knows the cookie first, so an impostor cannot have us read it any file. */
  private async cookieProof(file: string): Promise<string> {
    const size = await stat(file).then(
      ({ size }) => size,
      () => 0,
    );
    const cookie = size === COOKIE_BYTES && (await readFile(file).catch(() => undefined));
    if (!cookie)
      throw new UnalikeError('invalid-config', "Cannot read Tor's cookie file. Join Tor's group, or set tor.password.");
    const nonce = randomBytes(32);
    const reply = await this.command(`AUTHCHALLENGE SAFECOOKIE ${nonce.toString('hex')}`);
    const [, theirHash, theirNonce = ''] = /SERVERHASH=([0-9A-F]{64}) SERVERNONCE=([0-9A-F]{64})/i.exec(reply) ?? [];
    const mac = (direction: string) =>
      createHmac('sha256', `Tor safe cookie authentication ${direction} hash`)
        .update(Buffer.concat([cookie, nonce, Buffer.from(theirNonce, 'hex')]))
        .digest();
    if (!theirHash || !timingSafeEqual(mac('server-to-controller'), Buffer.from(theirHash, 'hex'))) {
      throw new UnalikeError('invalid-config', "What answers at tor.control does not know Tor's cookie.");
    }
    return mac('controller-to-server').toString('hex');
  }
}

/** Section 2.1.1: Tor writes bytes outside ASCII in octal. */
function unescaped(quoted: string): string {
  const bytes = quoted.replace(/\\([0-7]{1,3}|.)/g, (_, code: string) =>
    /^[0-7]/.test(code) ? String.fromCharCode(Number.parseInt(code, 8)) : code,
  );
  return Buffer.from(bytes, 'latin1').toString();
}
