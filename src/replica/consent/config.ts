import { BlockList, isIP } from 'node:net';
import parseAddresses from 'nodemailer/lib/addressparser';
import { z } from 'zod';
import { listenSchema, pathSchema } from '../../files/config-values.js';
import { secretSchema } from '../../files/secret.js';
import { MAX_ADDRESS_BYTES } from '../../protocol/account.js';

const MAX_URL_LENGTH = 200;
const USUAL_PORT = { starttls: 587, tls: 465, none: 25 } as const;

const privateRanges = new BlockList();
privateRanges.addSubnet('127.0.0.0', 8);
privateRanges.addSubnet('10.0.0.0', 8);
privateRanges.addSubnet('172.16.0.0', 12);
privateRanges.addSubnet('192.168.0.0', 16);
privateRanges.addAddress('::1', 'ipv6');

function isPrivateHost(host: string): boolean {
  const bare = host.replace(/^\[|\]$/g, '');
  if (!isIP(bare)) return bare === 'localhost' || bare.endsWith('.localhost');
  return privateRanges.check(bare, isIP(bare) === 6 ? 'ipv6' : 'ipv4');
}

const pageUrlSchema = z
  .url({ protocol: /^https?$/, error: 'use an https:// URL' })
  .max(MAX_URL_LENGTH)
  .transform((text) => new URL(text))
  .refine((url) => url.protocol === 'https:' || isPrivateHost(url.hostname), 'use https:// for a public host')
  .refine((url) => url.href === `${url.origin}/`, 'give only the scheme, host and port')
  .transform((url) => url.origin);

const dnsNameSchema = z.string().regex(/^[A-Za-z0-9_][A-Za-z0-9_.-]{0,252}$/, 'use a DNS name');

/** A name or an IP address, with or without a port. */
const relayHostSchema = z.union(
  [z.union([dnsNameSchema, z.ipv6()]).transform((host) => ({ host, port: undefined })), listenSchema],
  'give a host name or an IP address, with no scheme, such as "smtp.example.org"',
);

const ONE_SENDER = 'give one address, as "consent@example.org" or "Name <consent@example.org>"';
const mailboxSchema = z.object({
  name: z.string().transform((name) => name || undefined),
  address: z.email({ pattern: z.regexes.html5Email }).max(MAX_ADDRESS_BYTES),
});

/** An address, or `Name <address>`, as in a mail's header. */
const senderSchema = z
  .string()
  .max(2 * MAX_ADDRESS_BYTES)
  .regex(/^\P{C}*$/u, ONE_SENDER)
  .transform((text, context) => {
    const [sender] = z.tuple([mailboxSchema]).safeParse(parseAddresses(text, { flatten: true })).data ?? [];
    if (!sender) context.addIssue({ code: 'custom', message: ONE_SENDER });
    return sender ?? z.NEVER;
  });

function smtpSchema(folder: string) {
  return z
    .strictObject({
      host: relayHostSchema,
      port: z.number().int().min(1).max(65_535).optional(),
      security: z.enum(['starttls', 'tls', 'none']).default('starttls'),
      user: z.string().min(1).optional(),
      password: secretSchema(folder).optional(),
      ca: pathSchema(folder).optional(),
    })
    .refine(({ host, port }) => port === undefined || (host.port ?? port) === port, {
      path: ['port'],
      error: 'host names another port; keep one of the two',
    })
    .transform(({ host, port, ...smtp }) => ({
      ...smtp,
      host: host.host,
      port: port ?? host.port ?? USUAL_PORT[smtp.security],
    }))
    .refine(({ user, password }) => (user === undefined) === (password === undefined), {
      path: ['password'],
      error: 'set both user and password, or neither',
    })
    .refine(({ security, user, host }) => security !== 'none' || user === undefined || isPrivateHost(host), {
      path: ['security'],
      error: 'a password would cross the network in the clear; use "starttls" or "tls"',
    });
}

/** The `[consent]` section of a replica's file, which lies in `folder`. */
export function consentConfigSchema(folder: string) {
  return z
    .strictObject({
      listen: listenSchema,
      url: pageUrlSchema,
      from: senderSchema,
      tls: z.strictObject({ certificate: pathSchema(folder), key: pathSchema(folder) }).optional(),
      smtp: smtpSchema(folder),
      dkim: z.strictObject({ domain: dnsNameSchema, selector: dnsNameSchema, key: pathSchema(folder) }).optional(),
      languages: pathSchema(folder).optional(),
      inbound: z.strictObject({ listen: listenSchema, postmaster: z.email('give one address').optional() }).optional(),
      local_dkim_record: z.string().min(1).optional(),
    })
    .refine(({ url, local_dkim_record }) => local_dkim_record === undefined || !String(url).startsWith('https:'), {
      path: ['local_dkim_record'],
      error: 'it lets one key consent for everyone, so it is for local clusters only; remove it',
    })
    .transform(({ from, local_dkim_record, ...consent }) => ({
      ...consent,
      from: from.address,
      fromName: from.name,
      localDkimRecord: local_dkim_record,
    }));
}

export type ConsentConfig = z.output<ReturnType<typeof consentConfigSchema>>;
