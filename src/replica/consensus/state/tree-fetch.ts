import { childrenOf, EMPTY_ROOT, hasHash, type NodeRef } from './node.js';
import type { NodeStore } from './node-store.js';

interface Branch {
  readonly path: string;
  readonly parent: Branch | undefined;
  incomplete: number;
}

interface Want extends NodeRef {
  readonly parent: Branch | undefined;
}

/**
 * Turns the stored tree into the one with a given root, from the top down, wanting only the subtrees that differ.
 * A branch is marked unfinished on disk until all below it is there, so a restart or a new root loses no work.
 */
export class TreeFetch {
  done = false;
  /** A stack: going deep first keeps it short. */
  private readonly missing: Want[] = [];
  private readonly asked = new Map<string, Want>();

  constructor(
    private readonly nodes: NodeStore,
    root: Buffer,
  ) {
    if (!root.equals(EMPTY_ROOT)) {
      this.visit({ path: '', hash: root, parent: undefined });
      return;
    }
    // The empty tree has no node to fetch. An upgrade starts from it where no checkpoint was ever made.
    nodes.replace('', undefined);
    nodes.markUnfinished('', false);
    this.done = true;
  }

  /** Whether this node was wanted and has not come. */
  awaits(path: string): boolean {
    return this.asked.has(path);
  }

  wanted(limit: number): NodeRef[] {
    for (const want of this.missing.splice(Math.max(0, this.missing.length - (limit - this.asked.size)))) {
      this.asked.set(want.path, want);
    }
    return [...this.asked.values()].slice(0, limit).map(({ path, hash }) => ({ path, hash }));
  }

  /** False unless this is a wanted node. */
  supply(path: string, node: Buffer): boolean {
    const want = this.asked.get(path);
    if (!want || !hasHash(node, want.hash)) return false;
    this.asked.delete(path);
    this.nodes.replace(path, node);
    this.expand(want, node);
    return true;
  }

  private visit(want: Want): void {
    const stored = this.nodes.stored(want.path, want.hash);
    if (!stored) this.missing.push(want);
    else if (this.nodes.isUnfinished(want.path)) this.expand(want, stored);
    else this.childComplete(want.parent);
  }

  private expand({ path, parent }: Want, node: Buffer): void {
    const children = childrenOf(path, node);
    this.nodes.markUnfinished(path, children.length > 0);
    if (children.length === 0) this.childComplete(parent);
    const branch = { path, parent, incomplete: children.length };
    for (const child of children) this.visit({ ...child, parent: branch });
  }

  private childComplete(branch: Branch | undefined): void {
    if (!branch) this.done = true;
    else if (--branch.incomplete === 0) {
      this.nodes.markUnfinished(branch.path, false);
      this.childComplete(branch.parent);
    }
  }
}
