import { randomBytes } from 'node:crypto';
import { appendFileSync, existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { shareKeyOf } from '../crypto/key-generation.js';
import type { Identity } from '../crypto/signature.js';
import { type Card, cardText } from '../files/card.js';
import { createKeyFile } from '../files/key-file.js';
import { CONFIG_FORMAT } from '../files/member-config.js';
import { fileError, systemFileError } from '../files/text-file.js';
import { createFile, OWNER_ONLY } from '../files/write-file.js';

const NEVER_COMMITTED = "# Unalike's secrets\n/*.key\n/*.token\n/*.password\n/*.pem\n";

/** More top-level keys for a config file. */
export type Settings = Readonly<Record<string, string | number | boolean>>;

interface MemberFiles {
  readonly dir: string;
  readonly name: string;
  /** The consortium file, relative to `dir`. */
  readonly consortium: string;
  readonly settings?: Settings;
}

/** JSON's strings, numbers and booleans are TOML's too. */
export function tomlLines(values: Settings): string {
  return Object.entries(values)
    .map(([key, value]) => `${key} = ${JSON.stringify(value)}\n`)
    .join('');
}

export function makeFolder(dir: string): void {
  try {
    mkdirSync(dir, { recursive: true });
  } catch (error) {
    throw systemFileError(dir, error);
  }
}

/** Looks at every name before any file is written, so that a refusal leaves the folder as it was. */
function prepareFolder(dir: string, files: readonly string[]): void {
  makeFolder(dir);
  const taken = files.map((file) => join(dir, file)).find((path) => existsSync(path));
  if (taken) throw fileError(taken, 'it already exists, and was left as it is; choose another folder');
  // npm reads this file too. The folder may lie in a checkout, whose own rules stay.
  const ignored = join(dir, '.gitignore');
  try {
    appendFileSync(ignored, `${existsSync(ignored) ? '\n' : ''}${NEVER_COMMITTED}`);
  } catch (error) {
    throw systemFileError(ignored, error);
  }
}

function configHead(role: Card['role'], { name, consortium, settings = {} }: MemberFiles): string {
  const key = `key = { file = "${role}.key" }\n`;
  return tomlLines({ format: CONFIG_FORMAT, name }) + key + tomlLines({ consortium, ...settings });
}

export function replicaCard(name: string, address: string, identity: Identity): Card {
  return { role: 'replica', name, address, key: identity.publicKey, shareKey: shareKeyOf(identity).publicKey };
}

export function cardPath(dir: string, name: string): string {
  return join(dir, `${name}.card.json`);
}

/** Writes replica.key, replica.toml and the card. `consent` is the TOML text of that section. */
export function createReplicaFiles(
  replica: MemberFiles & { address: string; listen: string; metrics: string; data?: string; consent: string },
): Card {
  const { dir, name, address, listen, metrics, data = 'data', consent } = replica;
  prepareFolder(dir, ['replica.key', 'replica.toml', cardPath('', name)]);
  const identity = createKeyFile(join(dir, 'replica.key'));
  const card = replicaCard(name, address, identity);
  const config = `${configHead('replica', replica)}${tomlLines({ data, listen, metrics })}\n${consent}`;
  createFile(join(dir, 'replica.toml'), config);
  createFile(cardPath(dir, name), cardText(card, identity));
  return card;
}

/** Writes site.key, the store's key, the sidecar's token, site.toml and the card. */
interface SiteFiles extends MemberFiles {
  readonly title: string;
  readonly sidecar: string;
  readonly unlisted?: boolean;
  readonly postgres?: { readonly url: string; readonly table: string };
}

export function createSiteFiles(site: SiteFiles): Card {
  const { dir, name, title, sidecar, unlisted, postgres } = site;
  const secrets = ['store.key', 'sidecar.token'];
  prepareFolder(dir, ['site.key', 'site.toml', cardPath('', name), ...secrets]);
  const identity = createKeyFile(join(dir, 'site.key'));
  const card: Card = { role: 'site', name, title, key: identity.publicKey, unlisted };
  for (const file of secrets) createFile(join(dir, file), `${randomBytes(32).toString('hex')}\n`, OWNER_ONLY);
  if (postgres) createFile(join(dir, 'store.url'), postgres.url, OWNER_ONLY);
  const config = `${configHead('site', site)}
[store]
${postgres ? `kind = "postgres"\nurl = { file = "store.url" }\ntable = "${postgres.table}"` : 'path = "store"'}
key = { file = "store.key" }

[sidecar]
listen = ${JSON.stringify(sidecar)}
token = { file = "sidecar.token" }
`;
  createFile(join(dir, 'site.toml'), config);
  createFile(cardPath(dir, name), cardText(card, identity));
  return card;
}
