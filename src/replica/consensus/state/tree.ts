/** Reading and updating the state tree, as functions of a root and a source of nodes. */
import {
  childCount,
  childHash,
  childrenOf,
  DIGITS,
  digitAt,
  type Edit,
  EMPTY_LEAF,
  EMPTY_ROOT,
  editLeaf,
  entryKey,
  isLeaf,
  LEAF_BYTES,
  leafEntries,
  makeBranch,
  makeLeaf,
  mustSplit,
  nodeHash,
  positionOf,
  setChild,
  weightOf,
} from './node.js';

export interface Tree {
  readonly root: Buffer;
  /** The node at `path`, which has this hash. Throws if it cannot be had. */
  load(path: string, hash: Buffer): Buffer;
}

export function rootNode(tree: Tree): Buffer {
  return tree.root.equals(EMPTY_ROOT) ? EMPTY_LEAF : tree.load('', tree.root);
}

export function childNode(tree: Tree, branch: Buffer, childPath: string): Buffer {
  const hash = childHash(branch, digitAt(childPath, childPath.length - 1));
  return hash ? tree.load(childPath, hash) : EMPTY_LEAF;
}

export interface PlacedLeaf {
  readonly path: string;
  readonly node: Buffer;
}

/** The leaf that covers a position. It is the empty leaf where the tree has nothing. */
export function findLeaf(tree: Tree, position: string): PlacedLeaf {
  let path = '';
  let node = rootNode(tree);
  while (!isLeaf(node)) {
    path = position.slice(0, path.length + 1);
    node = childNode(tree, node, path);
  }
  return { path, node };
}

/** The first `limit` entries with keys strictly between two of consensus's ordered keys. */
export function entriesBetween(tree: Tree, after: Buffer, before: Buffer, limit: number): Buffer[] {
  const [low, high] = [positionOf(after), positionOf(before)];
  const found: Buffer[] = [];
  const visit = (path: string, node: Buffer): void => {
    if (isLeaf(node)) {
      const inRange = (key: Buffer) => key.compare(after) > 0 && key.compare(before) < 0;
      found.push(...leafEntries(node).filter((entry) => inRange(entryKey(entry))));
    }
    for (const child of childrenOf(path, node)) {
      if (found.length >= limit || child.path > high) return;
      if (child.path >= low.slice(0, child.path.length)) visit(child.path, tree.load(child.path, child.hash));
    }
  };
  visit('', rootNode(tree));
  return found.slice(0, limit);
}

export interface TreeUpdate {
  readonly root: Buffer;
  /** By path; `undefined` where a node is gone. */
  readonly nodes: Map<string, Buffer | undefined>;
  /** The nodes that those replace. */
  readonly replaced: Map<string, Buffer>;
}

/** Applies edits to distinct keys. Each touched node is built and hashed once, however many edits fall under it. */
export function updateTree(tree: Tree, edits: readonly Edit[]): TreeUpdate {
  const nodes = new Map<string, Buffer | undefined>();
  const replaced = new Map<string, Buffer>();

  function update(path: string, old: Buffer, edits: Edit[]): Buffer | undefined {
    const node = isLeaf(old) ? updateLeaf(path, old, edits) : collapse(path, updateBranch(path, old, edits));
    if (old !== EMPTY_LEAF) replaced.set(path, old);
    if (node || old !== EMPTY_LEAF) nodes.set(path, node);
    return node;
  }

  function updateLeaf(path: string, old: Buffer, edits: Edit[]): Buffer | undefined {
    const incoming = edits.reduce((bytes, { entry }) => bytes + (entry?.length ?? 0), 0);
    if (incoming <= LEAF_BYTES || edits.length === 1) {
      const leaf = editLeaf(old, edits.sort(byKey));
      if (!mustSplit(leaf)) return leaf.length > 1 ? leaf : undefined;
    }
    const all = new Map<string, Edit>();
    for (const entry of leafEntries(old)) {
      const key = entryKey(entry);
      const position = positionOf(key);
      all.set(position, { position, key, entry });
    }
    for (const edit of edits) all.set(edit.position, edit);
    const remaining = [...all.values()].filter(({ entry }) => entry);
    return remaining.length === 1 ? editLeaf(EMPTY_LEAF, remaining) : updateBranch(path, makeBranch(), remaining);
  }

  function updateBranch(path: string, old: Buffer, edits: Edit[]): Buffer {
    const groups: Edit[][] = [];
    for (const edit of edits) {
      const digit = digitAt(edit.position, path.length);
      const group = groups[digit];
      if (group) group.push(edit);
      else groups[digit] = [edit];
    }
    const branch = makeBranch(old);
    groups.forEach((group, digit) => {
      const childPath = path + DIGITS[digit];
      setChild(branch, digit, update(childPath, childNode(tree, old, childPath), group));
    });
    return branch;
  }

  /** A branch that has become light, or is left with one leaf, turns into a leaf. */
  function collapse(path: string, branch: Buffer): Buffer | undefined {
    if (weightOf(branch) > LEAF_BYTES && childCount(branch) > 1) return branch;
    const children = childrenOf(path, branch).map(({ path, hash }) => ({
      path,
      node: nodes.get(path) ?? tree.load(path, hash),
    }));
    if (!children.every(({ node }) => isLeaf(node))) return branch;
    for (const child of children) {
      if (!nodes.has(child.path)) replaced.set(child.path, child.node);
      nodes.set(child.path, undefined);
    }
    const entries = children.flatMap(({ node }) => leafEntries(node));
    entries.sort((left, right) => entryKey(left).compare(entryKey(right)));
    return entries.length > 0 ? makeLeaf(entries) : undefined;
  }

  const root = update('', rootNode(tree), [...edits]);
  return { root: root ? nodeHash(root) : EMPTY_ROOT, nodes, replaced };
}

function byKey(left: Edit, right: Edit): number {
  return left.key.compare(right.key);
}
