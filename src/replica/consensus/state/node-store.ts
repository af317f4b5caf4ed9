import type { Journal } from '../journal.js';
import { KEYS } from '../records.js';
import { childrenOf, hasHash, isLeaf } from './node.js';
import { footprint, NodeCache } from './node-cache.js';
import type { TreeUpdate } from './tree.js';

/** Every branch above some millions of entries. */
const BRANCH_CACHE_BYTES = 16 * 1024 * 1024;
/** For the few leaves in constant use. Accounts are spread at random, and the system's page cache holds theirs. */
const LEAF_CACHE_BYTES = 1024 * 1024;
const RETIRED_BYTES = 12 * 1024 * 1024;
const RETIRED_CHECKPOINTS = 64;

/** A stored node is missing, or does not have the hash that its parent gives. */
export class Damage extends Error {}

/** The tree of the stable checkpoint, as it is on disk. Nothing read from there is used before its hash is checked. */
export class NodeStore {
  /** The path of a node that was found damaged. It is kept here since a caller may swallow the exception. */
  damaged: string | undefined;
  private readonly branches = new NodeCache(BRANCH_CACHE_BYTES);
  private readonly leaves = new NodeCache(LEAF_CACHE_BYTES);
  /** What recent checkpoints replaced, newest first, so that a peer can finish fetching the one that it began. */
  private retired: { readonly nodes: ReadonlyMap<string, Buffer>; readonly bytes: number }[] = [];

  constructor(private readonly journal: Pick<Journal, 'get' | 'set'>) {}

  load(path: string, hash: Buffer): Buffer {
    const cached = this.branches.get(path) ?? this.leaves.get(path);
    if (cached) return cached;
    const node = this.loadFromDisk(path, hash);
    (isLeaf(node) ? this.leaves : this.branches).set(path, node);
    return node;
  }

  loadFromDisk(path: string, hash: Buffer): Buffer {
    const node = this.stored(path, hash);
    if (node) return node;
    this.damaged ??= path;
    throw new Damage();
  }

  stored(path: string, hash: Buffer): Buffer | undefined {
    const node = this.journal.get(KEYS.node(path));
    return node && hasHash(node, hash) ? node : undefined;
  }

  /** A node of the stable checkpoint or of a recent one. */
  serve(path: string, hash: Buffer): Buffer | undefined {
    for (const { nodes } of this.retired) {
      const node = nodes.get(path);
      if (node && hasHash(node, hash)) return node;
    }
    return this.stored(path, hash);
  }

  apply({ nodes, replaced }: TreeUpdate): void {
    for (const [path, node] of nodes) {
      this.journal.set(KEYS.node(path), node);
      this.branches.delete(path);
      this.leaves.delete(path);
      if (node && !isLeaf(node)) this.branches.set(path, node);
    }
    let bytes = 0;
    for (const node of replaced.values()) bytes += footprint(node);
    let total = 0;
    this.retired = [{ nodes: replaced, bytes }, ...this.retired].filter((checkpoint, age) => {
      total += checkpoint.bytes;
      return age === 0 || (age < RETIRED_CHECKPOINTS && total <= RETIRED_BYTES);
    });
  }

  /** Stores a fetched node, and deletes the subtrees that only the node it replaces had. */
  replace(path: string, node: Buffer | undefined): void {
    const previous = this.journal.get(KEYS.node(path));
    const kept = new Set(node && previous ? childrenOf(path, node).map((child) => child.path) : []);
    for (const child of previous ? childrenOf(path, previous) : []) {
      if (kept.has(child.path)) continue;
      this.replace(child.path, undefined);
      this.markUnfinished(child.path, false);
    }
    this.journal.set(KEYS.node(path), node);
  }

  /** Whether the subtree at `path` may lack nodes. */
  isUnfinished(path: string): boolean {
    return this.journal.get(KEYS.unfinished(path)) !== undefined;
  }

  markUnfinished(path: string, unfinished: boolean): void {
    if (unfinished) this.journal.set(KEYS.unfinished(path), Buffer.of(1));
    else if (this.isUnfinished(path)) this.journal.set(KEYS.unfinished(path), undefined);
  }

  /** Before a transfer: drops the cache, and marks the way down to any damage so that the transfer goes there. */
  invalidate(): void {
    const path = this.damaged ?? '';
    for (let depth = 0; depth <= path.length; depth++) this.markUnfinished(path.slice(0, depth), true);
    this.damaged = undefined;
    this.branches.clear();
    this.leaves.clear();
  }
}
