/**
 * The bytes of the state tree, a 16-way trie.
 *
 *   leaf    0x00, then entries in key order: key length (2), value length (4), key, value
 *   branch  0x01, then 16 slots: the child's hash (32) and weight (2), or zeros
 *
 * A subtree's weight is the size of its entries, capped at 65,535. It is a leaf exactly when that is at most
 * LEAF_BYTES or it has one entry. So the shape depends on content alone, and grinding keys buys depth, never width.
 */
import { hash as digestOnce } from 'node:crypto';

export const LEAF_BYTES = 2048;
export const FANOUT = 16;
export const DIGITS = '0123456789abcdef';
export const EMPTY_ROOT: Buffer = Buffer.alloc(32);

const LEAF = 0;
const BRANCH = 1;
const HASH_BYTES = 32;
const SLOT_BYTES = HASH_BYTES + 2;
const BRANCH_BYTES = 1 + FANOUT * SLOT_BYTES;
const ENTRY_HEADER = 6;
const MAX_WEIGHT = 0xffff;

export function nodeHash(node: Uint8Array): Buffer {
  return digestOnce('sha256', node, 'buffer');
}

/** As a string the digest stays on the JavaScript heap, which costs less than the hashing does; a Buffer costs more. */
export function hasHash(node: Uint8Array, hash: Buffer): boolean {
  return digestOnce('sha256', node, 'binary') === hash.toString('binary');
}

/**
 * A key's place, in hexadecimal digits. The application's keys are spread by hash under "1". Consensus's own start with
 * a zero byte and stay in order, so that what expires together is stored together; none is a prefix of another.
 */
export function positionOf(key: Buffer): string {
  return key[0] === 0 ? key.toString('hex') : `1${digestOnce('sha256', key, 'hex')}`;
}

export function digitAt(position: string, depth: number): number {
  const code = position.charCodeAt(depth);
  return code < 97 ? code - 48 : code - 87;
}

export function makeEntry(key: Uint8Array, ...valueParts: readonly Uint8Array[]): Buffer {
  const valueLength = valueParts.reduce((total, part) => total + part.length, 0);
  const entry = Buffer.allocUnsafe(ENTRY_HEADER + key.length + valueLength);
  entry.writeUInt16BE(key.length, 0);
  entry.writeUInt32BE(valueLength, 2);
  entry.set(key, ENTRY_HEADER);
  let at = ENTRY_HEADER + key.length;
  for (const part of valueParts) {
    entry.set(part, at);
    at += part.length;
  }
  return entry;
}

export function entryKey(entry: Buffer): Buffer {
  return entry.subarray(ENTRY_HEADER, ENTRY_HEADER + entry.readUInt16BE(0));
}

export function entryValue(entry: Buffer): Buffer {
  return entry.subarray(ENTRY_HEADER + entry.readUInt16BE(0));
}

function entryEnd(leaf: Buffer, at: number): number {
  return at + ENTRY_HEADER + leaf.readUInt16BE(at) + leaf.readUInt32BE(at + 2);
}

/** Orders the key of the entry at `at` against `key`. Keys differ early, so this beats a call into Buffer.compare. */
function compareKey(bytes: Buffer, at: number, key: Uint8Array): number {
  const length = bytes.readUInt16BE(at);
  for (let index = 0; index < length && index < key.length; index++) {
    const difference = (bytes[at + ENTRY_HEADER + index] as number) - (key[index] as number);
    if (difference !== 0) return difference;
  }
  return length - key.length;
}

export const EMPTY_LEAF: Buffer = Buffer.of(LEAF);

export function isLeaf(node: Buffer): boolean {
  return node[0] === LEAF;
}

/** `entries` are in key order. */
export function makeLeaf(entries: readonly Buffer[]): Buffer {
  return Buffer.concat([EMPTY_LEAF, ...entries]);
}

export function leafEntries(leaf: Buffer): Buffer[] {
  const entries = [];
  for (let at = 1; at < leaf.length; at = entryEnd(leaf, at)) entries.push(leaf.subarray(at, entryEnd(leaf, at)));
  return entries;
}

export function findInLeaf(leaf: Buffer, key: Uint8Array): Buffer | undefined {
  for (let at = 1; at < leaf.length; at = entryEnd(leaf, at)) {
    if (compareKey(leaf, at, key) === 0) return leaf.subarray(at, entryEnd(leaf, at));
  }
  return undefined;
}

/** A key's new entry; `undefined` deletes. */
export interface Edit {
  readonly position: string;
  readonly key: Buffer;
  readonly entry: Buffer | undefined;
}

/** The leaf with `edits`, which are in key order, applied. The result may be empty, or too large to stay a leaf. */
export function editLeaf(leaf: Buffer, edits: readonly Edit[]): Buffer {
  const parts = [];
  let kept = 0;
  let at = 1;
  for (const { key, entry } of edits) {
    while (at < leaf.length && compareKey(leaf, at, key) < 0) at = entryEnd(leaf, at);
    if (at > kept) parts.push(leaf.subarray(kept, at));
    if (entry) parts.push(entry);
    if (at < leaf.length && compareKey(leaf, at, key) === 0) at = entryEnd(leaf, at);
    kept = at;
  }
  parts.push(leaf.subarray(kept));
  return Buffer.concat(parts);
}

export function mustSplit(leaf: Buffer): boolean {
  return leaf.length - 1 > LEAF_BYTES && entryEnd(leaf, 1) < leaf.length;
}

export function makeBranch(copyOf?: Buffer): Buffer {
  const branch = Buffer.allocUnsafe(BRANCH_BYTES);
  if (copyOf) branch.set(copyOf);
  else branch.fill(0)[0] = BRANCH;
  return branch;
}

function childWeight(branch: Buffer, digit: number): number {
  return branch.readUInt16BE(1 + digit * SLOT_BYTES + HASH_BYTES);
}

export function weightOf(node: Buffer): number {
  if (isLeaf(node)) return Math.min(node.length - 1, MAX_WEIGHT);
  let weight = 0;
  for (let digit = 0; digit < FANOUT; digit++) weight += childWeight(node, digit);
  return Math.min(weight, MAX_WEIGHT);
}

export function childHash(branch: Buffer, digit: number): Buffer | undefined {
  const at = 1 + digit * SLOT_BYTES;
  return childWeight(branch, digit) > 0 ? branch.subarray(at, at + HASH_BYTES) : undefined;
}

export function setChild(branch: Buffer, digit: number, child: Buffer | undefined): void {
  const at = 1 + digit * SLOT_BYTES;
  if (!child) branch.fill(0, at, at + SLOT_BYTES);
  else {
    branch.write(digestOnce('sha256', child, 'binary'), at, 'binary');
    branch.writeUInt16BE(weightOf(child), at + HASH_BYTES);
  }
}

export interface NodeRef {
  readonly path: string;
  readonly hash: Buffer;
}

/** In order. None for a leaf, or for bytes that are no branch. */
export function childrenOf(path: string, node: Buffer): NodeRef[] {
  if (node[0] !== BRANCH || node.length !== BRANCH_BYTES) return [];
  const children = [];
  for (let digit = 0; digit < FANOUT; digit++) {
    const hash = childHash(node, digit);
    if (hash) children.push({ path: path + DIGITS[digit], hash });
  }
  return children;
}

export function childCount(branch: Buffer): number {
  let count = 0;
  for (let digit = 0; digit < FANOUT; digit++) if (childWeight(branch, digit) > 0) count++;
  return count;
}
