import { randomBytes, randomInt, timingSafeEqual } from 'node:crypto';
import { hash } from '../../crypto/hash.js';
import { FINGERPRINT_BYTES, type PasswordSet, SET_NONCE_BYTES } from '../store/record.js';
import { MAX_PASSWORD_LENGTH } from './check-password.js';
import { honeyClusters, type Recipe, realCluster } from './clusters.js';
import type { SlowHash } from './digest.js';
import { seededDraws } from './draws.js';
import { honeyPasswords } from './honey.js';
import { loadLexicon } from './word-lists.js';

/*
 * Whatever tells real from honey is keyed by a password's secret, which is not stored. So a set that is read, even
 * with the store's key, shows no more than its digests until one of its passwords has been guessed.
 */

/** A normalized password with its slow hash. */
export interface Hashed extends SlowHash {
  readonly password: string;
}

const maskOf = (nonce: Buffer, { secret }: SlowHash) => hash('set-mark', secret, nonce).readUInt8();

function fingerprintOf(nonce: Buffer, real: Hashed, cluster: readonly string[], recipe: Recipe): Buffer {
  const members = cluster.map((member) => Buffer.from(recipe.rules.formOf(member), 'utf16le'));
  return hash('set-fingerprint', real.secret, nonce, recipe.honey, ...members).subarray(0, FINGERPRINT_BYTES);
}

/** Whether the set was made from this password, with the edits and the honey count that the recipe gives today. */
export function isUpToDate(set: PasswordSet, real: Hashed, recipe: Recipe): boolean {
  return timingSafeEqual(set.fingerprint, fingerprintOf(set.nonce, real, realCluster(real.password, recipe), recipe));
}

/** What the set holds for a password, among its first `count` digests. */
function kindIn(set: PasswordSet, attempt: SlowHash, count = set.digests.length): 'real' | 'honey' | undefined {
  const index = set.digests.slice(0, count).findIndex((digest) => timingSafeEqual(digest, attempt.digest));
  if (index < 0) return undefined;
  return set.marks.readUInt8(index) === maskOf(set.nonce, attempt) ? 'real' : 'honey';
}

export const isHoneyIn = (set: PasswordSet, attempt: SlowHash) => kindIn(set, attempt) === 'honey';

/** Whether it is the set's password or one of that password's edits. */
export const isRealIn = (set: PasswordSet, attempt: SlowHash) => kindIn(set, attempt) === 'real';

/** Whether the set is this password's, though it may lack ranks or have outdated ones. */
export const isSetOf = (set: PasswordSet, real: SlowHash, { honey }: Recipe) => kindIn(set, real, honey + 1) === 'real';

/** Whether `set` starts with all the digests of `part`. */
export function covers(set: PasswordSet, part: PasswordSet): boolean {
  const start = set.digests.slice(0, part.digests.length);
  return part.digests.every((digest) => start.some((held) => held.equals(digest)));
}

/** Normalizing can make a password 18 times as long. Honey is then drawn for its start, so that the work stays small. */
const honeyModelOf = (password: string) =>
  password.length > MAX_PASSWORD_LENGTH ? [...password].slice(0, MAX_PASSWORD_LENGTH / 4).join('') : password;

function shuffled<T>(items: readonly T[]): T[] {
  const left = [...items];
  return items.flatMap(() => left.splice(randomInt(left.length), 1));
}

/**
 * The first `ranks` ranks of a password's set. The honey follows from the password and the account's nonce, which an
 * earlier set hands on. So a set that is filled in or made again keeps its honey, and comparing the two shows nothing.
 */
export async function makeSet(
  real: Hashed,
  recipe: Recipe,
  ranks: number,
  earlierNonce: Buffer | undefined,
  hashOf: (password: string) => Promise<SlowHash>,
): Promise<PasswordSet> {
  const nonce = earlierNonce ?? randomBytes(SET_NONCE_BYTES);
  const draws = seededDraws(hash('set-honey', real.secret, nonce));
  const model = honeyModelOf(real.password);
  const honey = recipe.honey
    ? honeyPasswords(model, recipe, await loadLexicon(recipe.rules, recipe.languages), draws)
    : [];
  const own = realCluster(real.password, recipe).slice(0, ranks);
  const clusters = [own, ...(ranks > 1 ? honeyClusters(model, honey, recipe) : honey.map((root) => [root]))];

  // Each rank is shuffled by itself, so a digest's place does not even say which others are its cluster.
  const members = own.flatMap((_, rank) =>
    shuffled(clusters.map((cluster) => ({ password: cluster[rank] ?? '', isHoney: cluster !== own }))),
  );
  const entries = await Promise.all(
    members.map(async ({ password, isHoney }) => {
      const hashed = await hashOf(password);
      return { digest: hashed.digest, mark: maskOf(nonce, hashed) ^ Number(isHoney) };
    }),
  );
  return {
    nonce,
    fingerprint: fingerprintOf(nonce, real, own, recipe),
    digests: entries.map((entry) => entry.digest),
    marks: Buffer.from(entries.map((entry) => entry.mark)),
  };
}
