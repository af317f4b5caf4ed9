import type { Draws } from './draws.js';

const FIRST_BLOCK = 32;
const MIN_PEERS = 12;
const ALPHABET = 26;

export interface Entry {
  /** The entries that a guesser can hardly tell from this one, itself included. */
  readonly peers: readonly string[];
  /** About how many bits it takes to guess. */
  readonly bits: number;
}

/** What honey passwords are made from. */
export interface Lexicon {
  /** A whole password from the ranked list of common ones. */
  common(password: string): Entry | undefined;
  word(letters: string): Entry | undefined;
  /** A word of that length from the list's rare end, where it has some. */
  rareWord(length: number, draws: Draws): string | undefined;
  /** Letters that follow each other as they do in words. */
  coinWord(length: number, draws: Draws): string;
  /** By how many bits the letters are likelier as part of a word than as random ones. Negative for gibberish. */
  wordiness(letters: string): number;
}

function groupBy(texts: Iterable<string>, keyOf: (text: string) => string): Map<string, string[]> {
  const groups = new Map<string, string[]>();
  for (const text of texts) {
    const key = keyOf(text);
    const group = groups.get(key);
    if (group) group.push(text);
    else groups.set(key, [text]);
  }
  return groups;
}

/**
 * Cuts a group, which is in order of popularity, into blocks that double in size. The cuts are fixed: a window around
 * the real password would give it away as the middle one.
 */
function addBlocks(entries: Map<string, Entry>, group: readonly string[], bitsOf: (text: string) => number): void {
  if (group.length < MIN_PEERS) return;
  for (let start = 0; start < group.length; ) {
    const cut = Math.max(FIRST_BLOCK, 2 * start);
    const peers = group.slice(start, group.length - cut < FIRST_BLOCK ? group.length : cut);
    const entry = { peers, bits: bitsOf(peers[peers.length >> 1] ?? '') };
    for (const text of peers) entries.set(text, entry);
    start += peers.length;
  }
}

/** `ranked` holds common passwords, most popular first, and `plain` the words that passphrases are drawn from. */
export function buildLexicon(ranked: readonly string[], plain: readonly string[]): Lexicon {
  const rank = new Map(ranked.map((password, index) => [password, index]));
  const isPlain = new Set(plain);
  const bitsOf = (text: string) =>
    Math.log2(Math.min(rank.get(text) ?? Infinity, isPlain.has(text) ? 8192 : Infinity) + 16);

  const [commons, words] = [new Map<string, Entry>(), new Map<string, Entry>()];
  const shapeOf = (text: string) => `${text.length} ${text.replace(/[a-z]+/g, 'a').replace(/\d+/g, '0')}`;
  for (const group of groupBy(ranked, shapeOf).values()) addBlocks(commons, group, bitsOf);
  const allWords = [...new Set([...ranked, ...plain])].filter((text) => /^[a-z]{3,}$/.test(text));
  const wordGroups = groupBy(allWords, (word) => `${word.length} ${rank.has(word)} ${isPlain.has(word)}`);
  for (const group of wordGroups.values()) {
    if (rank.has(group[0] ?? '')) addBlocks(words, group, bitsOf);
    else if (group.length >= MIN_PEERS) {
      const entry = { peers: group, bits: bitsOf(group[0] ?? '') };
      for (const word of group) words.set(word, entry);
    }
  }

  // For each two letters, every letter that follows them in a word, as often as it does.
  const followers = new Map<string, string[]>();
  const pairs = new Float64Array(ALPHABET * ALPHABET).fill(1);
  const firsts = new Float64Array(ALPHABET).fill(ALPHABET);
  const letterAt = (text: string, at: number) => text.charCodeAt(at) - 'a'.charCodeAt(0);
  for (const word of allWords) {
    for (let at = 0; at < word.length; at++) {
      const context = word.slice(Math.max(0, at - 2), at);
      const list = followers.get(context);
      if (list) list.push(word.charAt(at));
      else followers.set(context, [word.charAt(at)]);
      if (at === 0) continue;
      const [first, pair] = [letterAt(word, at - 1), letterAt(word, at - 1) * ALPHABET + letterAt(word, at)];
      pairs[pair] = (pairs[pair] ?? 0) + 1;
      firsts[first] = (firsts[first] ?? 0) + 1;
    }
  }

  return {
    common: (password) => commons.get(password),
    word: (letters) => words.get(letters),
    rareWord(length, draws) {
      const peers = words.get(wordGroups.get(`${length} true false`)?.at(-1) ?? '')?.peers;
      return peers && draws.pick(peers);
    },
    coinWord(length, draws) {
      const letters: string[] = [];
      while (letters.length < length) {
        letters.push(draws.pick(followers.get(letters.slice(-2).join('')) ?? 'aeiou'));
      }
      return letters.join('');
    },
    wordiness(letters) {
      let bits = 0;
      for (let at = 1; at < letters.length; at++) {
        const first = letterAt(letters, at - 1);
        bits += Math.log2((ALPHABET * (pairs[first * ALPHABET + letterAt(letters, at)] ?? 1)) / (firsts[first] ?? 1));
      }
      return bits;
    },
  };
}

let loaded: Promise<Lexicon> | undefined;

/** Loads the word lists on first use: a process that only checks or answers never needs them. */
export function loadLexicon(): Promise<Lexicon> {
  loaded ??= import('@zxcvbn-ts/language-common').then(({ dictionary }) =>
    buildLexicon(dictionary['passwords-common'], dictionary['diceware-common']),
  );
  return loaded;
}
