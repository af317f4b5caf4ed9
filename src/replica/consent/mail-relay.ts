import { createPrivateKey } from 'node:crypto';
import { isIP } from 'node:net';
import { Readable } from 'node:stream';
import { createTransport, type SendMailOptions } from 'nodemailer';
import SMTPConnection from 'nodemailer/lib/smtp-connection';
import { readTextFile } from '../../files/text-file.js';
import { UnalikeError } from '../../runtime/errors.js';
import type { ConsentConfig } from './config.js';

const CONNECT_MS = 10_000;
/**
 * For all that comes before the mail's content. Giving up there loses nothing, so it starts short, which frees a
 * connection that hangs, and doubles for a relay that is slow, up to what RFC 5321 gives its steps (section 4.5.3.2).
 */
export const FIRST_PATIENCE_MS = 30_000;
/** The same section's wait for the reply to the content. Giving up sooner would leave a delivered mail in doubt. */
export const LONGEST_PATIENCE_MS = 600_000;
const QUIT_MS = 2000;

/** Why the relay did not take a mail. */
export interface RelayFailure {
  /** Whether the mail certainly did not go out, and a later attempt may work. */
  readonly transient: boolean;
  readonly code: string;
  readonly command?: string;
  readonly reply?: number;
  /** Not for a log: a relay's words often repeat the address. */
  readonly text: string;
}

interface SmtpError extends Error {
  code?: string;
  command?: string;
  responseCode?: number;
}

export interface SendOptions {
  readonly signal?: AbortSignal;
  /** Awaited once the relay has agreed to take the mail, and before any of it leaves. */
  beforeContent?(): Promise<void>;
}

/** nodemailer has no public way to stop after RCPT TO, or to see what the relay supports. */
interface RawCommands {
  _supportedExtensions: string[];
  _responseActions: ((reply: string) => void)[];
  _sendCommand(line: string): void;
}

type Done = (error?: Error | null) => void;
/** Runs one exchange with the relay. It fails when the connection does. */
type Step = (start: (done: Done) => void) => Promise<void>;

const NO_SMTPUTF8 = Object.assign(new Error('The address is not ASCII, and the relay offers no SMTPUTF8'), {
  code: 'ESMTPUTF8',
});

/**
 * A connection that breaks once the mail is on its way may have delivered it, and a replica mails at most once. A refused
 * greeting or login says nothing about this mail, and may be mended while it waits.
 */
function relayFailure(error: unknown, onItsWay: boolean): RelayFailure {
  const { code = 'EUNKNOWN', command, responseCode: reply, message: text } = error as SmtpError;
  const isAboutMail = onItsWay || code === 'EENVELOPE' || error === NO_SMTPUTF8;
  return {
    transient: !isAboutMail || (reply !== undefined && reply >= 400 && reply < 500),
    code,
    command,
    reply,
    text,
  };
}

function readSigningKey(path: string): string {
  const pem = readTextFile(path);
  try {
    const key = createPrivateKey(pem);
    if (key.asymmetricKeyType === 'rsa' && (key.asymmetricKeyDetails?.modulusLength ?? 0) >= 1024) return pem;
  } catch {
    // Reported below. nodemailer itself would send the mail unsigned.
  }
  throw new UnalikeError('invalid-config', `consent.dkim.key: ${path} must be a PEM RSA key of at least 1024 bits.`);
}

/** The operator's SMTP relay. Each call has a connection of its own, so that none is found dead after DATA. */
export class MailRelay {
  private readonly composer;
  private readonly settings;
  private patienceMs = FIRST_PATIENCE_MS;

  constructor(private readonly config: ConsentConfig) {
    const { smtp, dkim, url } = config;
    const { hostname } = new URL(url);
    this.composer = createTransport({
      streamTransport: true,
      buffer: true,
      newline: 'windows',
      dkim: dkim && { domainName: dkim.domain, keySelector: dkim.selector, privateKey: readSigningKey(dkim.key) },
      disableFileAccess: true,
      disableUrlAccess: true,
    });
    this.settings = {
      host: smtp.host,
      port: smtp.port,
      name: isIP(hostname) ? `[${hostname}]` : hostname,
      secure: smtp.security === 'tls',
      requireTLS: smtp.security === 'starttls',
      ignoreTLS: smtp.security === 'none',
      tls: smtp.ca === undefined ? {} : { ca: readTextFile(smtp.ca) },
      connectionTimeout: CONNECT_MS,
      dnsTimeout: CONNECT_MS,
    };
  }

  /** Undefined once the relay has taken the mail. */
  async send(mail: SendMailOptions, { signal, beforeContent }: SendOptions = {}): Promise<RelayFailure | undefined> {
    const { patienceMs } = this;
    const startedAt = performance.now();
    const impatient = new AbortController();
    const timer = setTimeout(() => {
      this.patienceMs = Math.min(2 * patienceMs, LONGEST_PATIENCE_MS);
      impatient.abort(Object.assign(new Error('The relay is too slow'), { code: 'ETIMEDOUT' }));
    }, patienceMs);
    let onItsWay = false;
    const release = async () => {
      clearTimeout(timer);
      if (performance.now() - startedAt < FIRST_PATIENCE_MS) this.patienceMs = FIRST_PATIENCE_MS;
      await beforeContent?.();
      onItsWay = true;
    };
    try {
      const { envelope, message } = await this.composer.sendMail(mail);
      const content = Readable.from(
        (async function* () {
          await release();
          yield message;
        })(),
      );
      const patient = { greetingTimeout: LONGEST_PATIENCE_MS, socketTimeout: LONGEST_PATIENCE_MS };
      const deliver = (connection: SMTPConnection, step: Step) => {
        // RFC 6531, section 3.2. nodemailer would send the address as it is.
        const takesUtf8 = (connection as unknown as RawCommands)._supportedExtensions.includes('SMTPUTF8');
        if (!takesUtf8 && /\P{ASCII}/u.test(envelope.to.join())) throw NO_SMTPUTF8;
        return step((done) => connection.send(envelope, content, done));
      };
      await this.session(patient, deliver, signal ? [impatient.signal, signal] : [impatient.signal]);
      return undefined;
    } catch (error) {
      return relayFailure(error, onItsWay);
    } finally {
      clearTimeout(timer);
    }
  }

  /** Does all that a mail to `recipient` would, as far as RCPT TO. Undefined if the relay would take it. */
  probe(recipient: string): Promise<RelayFailure | undefined> {
    const brief = { greetingTimeout: CONNECT_MS, socketTimeout: FIRST_PATIENCE_MS };
    return this.session(brief, async (connection, step) => {
      const raw = connection as unknown as RawCommands;
      for (const [command, address] of [
        ['MAIL FROM', this.config.from],
        ['RCPT TO', recipient],
      ]) {
        await step((done) => {
          raw._responseActions.push((reply) => {
            const refusal = { code: 'EENVELOPE', command, responseCode: Number.parseInt(reply, 10) };
            done(reply.startsWith('2') ? null : Object.assign(new Error(reply), refusal));
          });
          raw._sendCommand(`${command}:<${address}>`);
        });
      }
    }).then(
      () => undefined,
      (error: unknown) => relayFailure(error, false),
    );
  }

  private async session(
    timeouts: { greetingTimeout: number; socketTimeout: number },
    work: (connection: SMTPConnection, step: Step) => Promise<void>,
    signals: readonly AbortSignal[] = [],
  ): Promise<void> {
    for (const signal of signals) signal.throwIfAborted();
    const connection = new SMTPConnection({ ...this.settings, ...timeouts });
    let fail: Done = () => {};
    let isOpen = true;
    const step: Step = (start) =>
      new Promise((resolve, reject) => {
        fail = reject;
        start((error) => (error ? reject(error) : resolve()));
      });
    const end = (error: Error) => {
      isOpen = false;
      fail(error);
    };
    const closed = Object.assign(new Error('Connection closed'), { code: 'ECONNECTION' });
    const abort = (event: Event) => end((event.target as AbortSignal).reason);
    // A cause, where nodemailer has one, comes in the same turn as the end.
    connection.on('error', end).on('end', () => setImmediate(end, closed));
    for (const signal of signals) signal.addEventListener('abort', abort);
    try {
      await step((done) => connection.connect(done));
      const { user, password: pass } = this.config.smtp;
      if (user !== undefined && connection.allowsAuth) await step((done) => connection.login({ user, pass }, done));
      await work(connection, step);
    } finally {
      if (isOpen) {
        const timer = setTimeout(end, QUIT_MS, closed);
        await step(() => connection.quit()).catch(() => clearTimeout(timer));
      }
      for (const signal of signals) signal.removeEventListener('abort', abort);
      connection.close();
    }
  }
}
