import { childHash, childrenOf, digitAt, EMPTY_ROOT, isLeaf } from './node.js';
import type { NodeStore } from './node-store.js';

/** Walks the stored tree for ever, a few nodes at a time, to find damage where no request looks. */
export class Scrubber {
  /** Paths and not hashes, since the stable checkpoint moves during a pass. */
  private readonly paths: string[] = [];

  constructor(private readonly nodes: NodeStore) {}

  /** Throws `Damage`. */
  check(root: Buffer, count: number): void {
    if (root.equals(EMPTY_ROOT)) return;
    if (this.paths.length === 0) this.paths.push('');
    for (let checked = 0; checked < count; checked++) {
      const path = this.paths.pop();
      if (path === undefined) return;
      const hash = this.expectedHash(root, path);
      if (hash) this.paths.push(...childrenOf(path, this.nodes.loadFromDisk(path, hash)).map((child) => child.path));
    }
  }

  private expectedHash(root: Buffer, path: string): Buffer | undefined {
    let hash: Buffer | undefined = root;
    for (let depth = 0; hash && depth < path.length; depth++) {
      const node = this.nodes.load(path.slice(0, depth), hash);
      hash = isLeaf(node) ? undefined : childHash(node, digitAt(path, depth));
    }
    return hash;
  }
}
