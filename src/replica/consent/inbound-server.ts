import type { Socket } from 'node:net';
import type { Logger } from 'pino';
import { SMTPServer, type SMTPServerSession } from 'smtp-server';
import type { Certificate } from '../../files/certificate.js';
import { bind } from '../../net/listen.js';
import type { Endpoint } from '../../protocol/address.js';
import { MAX_MAIL_BYTES, type SentMailVerdict, smtpReply } from './sent-mail-verdict.js';

export const MAX_SMTP_CONNECTIONS = 128;
export const MAX_SMTP_CONNECTIONS_PER_HOST = 16;
export const MAX_SMTP_SESSION_MS = 120_000;
const SILENCE_MS = 30_000;

export interface InboundOptions {
  readonly at: Endpoint;
  readonly hostname: string;
  readonly certificate: Certificate | undefined;
  readonly log: Logger;
  mailbox(): string;
  receive(raw: Buffer, host: string): Promise<SentMailVerdict>;
  receiveForPostmaster(raw: Buffer): Promise<SentMailVerdict>;
}

export interface InboundServer {
  useCertificate(certificate: Certificate): void;
  close(): Promise<void>;
}

function refusal(responseCode: number, text: string): Error {
  return Object.assign(new Error(text), { responseCode });
}

/** Takes mail for the directory's one address and for its postmaster, answers once it is dealt with, and stores none. */
export async function startInboundServer(options: InboundOptions): Promise<InboundServer> {
  const sockets = new Set<Socket>();
  const mailboxOf = (recipient: string) => {
    const [address, mailbox] = [recipient.toLowerCase(), options.mailbox().toLowerCase()];
    if (address !== '' && address === mailbox) return 'consent';
    const postmasters = [options.hostname, ...mailbox.split('@').slice(1)].map((domain) => `postmaster@${domain}`);
    return address === 'postmaster' || postmasters.includes(address) ? 'postmaster' : undefined;
  };
  const receive = async (raw: Buffer, { envelope, remoteAddress }: SMTPServerSession): Promise<SentMailVerdict> => {
    if (mailboxOf(envelope.rcptTo[0]?.address ?? '') !== 'postmaster') return options.receive(raw, remoteAddress);
    return raw.length > MAX_MAIL_BYTES ? 'too-large' : options.receiveForPostmaster(raw);
  };
  const smtp = new SMTPServer({
    ...options.certificate,
    name: options.hostname,
    disabledCommands: options.certificate ? ['AUTH'] : ['AUTH', 'STARTTLS'],
    disableReverseLookup: true,
    // An account's address may have dots where RFC 5321 allows none.
    lenientAddressParsing: true,
    size: MAX_MAIL_BYTES,
    socketTimeout: SILENCE_MS,
    logger: false,
    onRcptTo({ address }, { envelope }, reply) {
      const mailbox = mailboxOf(address);
      const [first] = envelope.rcptTo;
      if (!mailbox) reply(refusal(550, 'No such mailbox, and this server relays nothing'));
      // One reply to the content must do for all recipients.
      else if (first && mailboxOf(first.address) !== mailbox) reply(refusal(452, 'Send to one recipient at a time'));
      else if (mailbox === 'consent' && envelope.mailFrom && envelope.mailFrom.address === '')
        reply(refusal(550, smtpReply('automatic').text));
      else reply();
    },
    onData(stream, session, reply) {
      const chunks: Buffer[] = [];
      let size = 0;
      stream.on('data', (chunk: Buffer) => {
        // One chunk past the limit is enough to have the mail refused.
        if (size <= MAX_MAIL_BYTES) chunks.push(chunk);
        size += chunk.length;
      });
      stream.on('end', async () => {
        const { code, text } = smtpReply(await receive(Buffer.concat(chunks), session));
        if (code < 400) reply(null, text);
        else reply(refusal(code, text));
      });
    },
  });
  smtp.on('error', (error) => options.log.debug({ cause: error.name }, 'An SMTP connection failed'));

  smtp.server.maxConnections = MAX_SMTP_CONNECTIONS;
  smtp.server.on('connection', (socket: Socket) => {
    const sameHost = [...sockets].filter((other) => other.remoteAddress === socket.remoteAddress);
    if (sameHost.length >= MAX_SMTP_CONNECTIONS_PER_HOST) return socket.destroy();
    const deadline = setTimeout(() => socket.destroy(), MAX_SMTP_SESSION_MS).unref();
    sockets.add(socket);
    socket.once('close', () => {
      clearTimeout(deadline);
      sockets.delete(socket);
    });
  });
  await bind(smtp.server, options.at);

  return {
    useCertificate: (renewed) => smtp.updateSecureContext(renewed),
    close: () =>
      new Promise((resolve) => {
        smtp.close(resolve);
        for (const socket of sockets) socket.destroy();
      }),
  };
}
