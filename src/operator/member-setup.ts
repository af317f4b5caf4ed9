import { existsSync } from 'node:fs';
import { isIP } from 'node:net';
import { join } from 'node:path';
import type { z } from 'zod';
import { hex } from '../crypto/bytes.js';
import { type Card, cardText } from '../files/card.js';
import { listenSchema } from '../files/config-values.js';
import { CONSORTIUM_FILE } from '../files/consortium-file.js';
import { createKeyFile } from '../files/key-file.js';
import { fileError } from '../files/text-file.js';
import { createFile } from '../files/write-file.js';
import { formatEndpoint } from '../protocol/address.js';
import { addressSchema, nameSchema, titleSchema } from '../protocol/roster.js';
import { consentConfigSchema } from '../replica/consent/config.js';
import { UnalikeError } from '../runtime/errors.js';
import type { AnyConfig } from './any-config.js';
import { cardPath, createReplicaFiles, createSiteFiles, replicaCard, tomlLines } from './member-files.js';

export interface ReplicaSetup {
  readonly dir: string;
  readonly name: string;
  readonly address: string;
  readonly listen?: string;
  readonly metrics: string;
  readonly data: string;
  readonly pagesUrl: string;
  readonly pagesListen: string;
  readonly mailFrom: string;
  readonly smtp: string;
  readonly smtpSecurity: string;
}

export interface SiteSetup {
  readonly dir: string;
  readonly name: string;
  readonly title?: string;
  readonly sidecar: string;
  readonly unlisted?: boolean;
}

export interface CardRenewal {
  readonly out: string;
  readonly newKey?: string;
  readonly address?: string;
  readonly title?: string;
  readonly unlisted?: boolean;
  readonly listed?: boolean;
}

const CONSENT_FLAGS: Readonly<Record<string, string>> = {
  listen: '--pages-listen',
  url: '--pages-url',
  from: '--mail-from',
  'smtp.security': '--smtp-security',
};

export function checkedFlag<Schema extends z.ZodType>(flag: string, schema: Schema, value: string): z.output<Schema> {
  const result = schema.safeParse(value);
  if (!result.success) throw new UnalikeError('invalid-argument', `${flag}: ${result.error.issues[0]?.message}.`);
  return result.data;
}

const publicAddressSchema = addressSchema.refine(
  (address) => !/^(0\.0\.0\.0|\[::\]):|:0+$/.test(address),
  'give the host and port that others dial; a wildcard belongs in --listen',
);

function consentSection(setup: ReplicaSetup): string {
  const consent = { listen: setup.pagesListen, url: setup.pagesUrl, from: setup.mailFrom };
  const smtp = { ...checkedFlag('--smtp', listenSchema, setup.smtp), security: setup.smtpSecurity };
  const issue = consentConfigSchema(setup.dir).safeParse({ ...consent, smtp }).error?.issues[0];
  if (issue) {
    throw new UnalikeError('invalid-argument', `${CONSENT_FLAGS[issue.path.join('.')] ?? '--smtp'}: ${issue.message}.`);
  }
  return `[consent]
${tomlLines(consent)}
# Unless a proxy in front of the pages ends TLS:
# [consent.tls]
# certificate = "fullchain.pem"
# key = "privkey.pem"

[consent.smtp]
${tomlLines(smtp)}# user = "unalike"
# password = { file = "smtp.password" }
`;
}

export function setUpReplica(setup: ReplicaSetup): Card {
  checkedFlag('--name', nameSchema, setup.name);
  checkedFlag('--metrics', addressSchema, setup.metrics);
  const { host, port } = checkedFlag('--address', publicAddressSchema.pipe(listenSchema), setup.address);
  const everywhere = formatEndpoint({ host: isIP(host) === 6 ? '::' : '0.0.0.0', port });
  const listen = checkedFlag('--listen', addressSchema, setup.listen ?? everywhere);
  return createReplicaFiles({ ...setup, listen, consortium: CONSORTIUM_FILE, consent: consentSection(setup) });
}

export function setUpSite(setup: SiteSetup): Card {
  checkedFlag('--name', nameSchema, setup.name);
  checkedFlag('--sidecar', addressSchema, setup.sidecar);
  const title = checkedFlag('--title', titleSchema, setup.title ?? setup.name);
  return createSiteFiles({ ...setup, title, consortium: CONSORTIUM_FILE });
}

/** What is not given stays as `config.consortium` has it. */
export function renewCard(config: AnyConfig, renewal: CardRenewal): Card {
  const { out, newKey, address, title } = renewal;
  const { role, name, consortium } = config;
  if (role === 'replica' && (renewal.unlisted || renewal.listed)) {
    throw new UnalikeError('invalid-argument', 'Only a site is listed or unlisted.');
  }
  const unlisted = !renewal.listed && (renewal.unlisted || consortium.current.site(name)?.unlisted);
  if ((role === 'site' ? address : title) !== undefined) {
    throw new UnalikeError('invalid-argument', `A ${role}'s card has no ${role === 'site' ? 'address' : 'title'}.`);
  }
  const listed = consortium.current.replicas.find((replica) => replica.name === name);
  const detail =
    role === 'replica'
      ? checkedFlag('--address', publicAddressSchema, address ?? listed?.address ?? '')
      : checkedFlag('--title', titleSchema, title ?? consortium.current.site(name)?.title ?? name);
  if (existsSync(out)) throw fileError(out, 'it already exists, and was left as it is');
  const identity = newKey === undefined ? config.identity : createKeyFile(newKey);
  const card: Card =
    role === 'replica'
      ? replicaCard(name, detail, identity)
      : { role, name, title: detail, key: identity.publicKey, unlisted };
  createFile(out, cardText(card, identity));
  return card;
}

/** What `replica init` and `site init` tell the person who ran them. */
export function setupAdvice(dir: string, { role, name, key }: Card): string {
  const config = join(dir, `${role}.toml`);
  return [
    `Made the ${role} ${name}, with the public key ${hex(key)}.`,
    `1. Send the operators ${cardPath(dir, name)}, and no other file.`,
    `2. Save the consortium file that they make as ${join(dir, CONSORTIUM_FILE)}.`,
    `3. Look over ${config}, and run: unalike doctor --config ${config}`,
  ].join('\n');
}
