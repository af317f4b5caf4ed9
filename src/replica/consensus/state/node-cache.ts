/** What a Buffer and its place in a Map cost beyond the content. */
const OVERHEAD_BYTES = 200;

export function footprint(node: Buffer): number {
  return node.length + OVERHEAD_BYTES;
}

/** Recently used nodes by path, in two generations: when the young one is full, the old one is dropped whole. */
export class NodeCache {
  private young = new Map<string, Buffer>();
  private old = new Map<string, Buffer>();
  private youngBytes = 0;

  constructor(private readonly limitBytes: number) {}

  get(path: string): Buffer | undefined {
    const young = this.young.get(path);
    if (young) return young;
    const old = this.old.get(path);
    if (old) this.set(path, old);
    return old;
  }

  set(path: string, node: Buffer): void {
    if (this.youngBytes > this.limitBytes / 2) {
      this.old = this.young;
      this.young = new Map();
      this.youngBytes = 0;
    }
    this.youngBytes += footprint(node);
    this.young.set(path, node);
  }

  delete(path: string): void {
    const young = this.young.get(path);
    if (young) this.youngBytes -= footprint(young);
    this.young.delete(path);
    this.old.delete(path);
  }

  clear(): void {
    this.young.clear();
    this.old.clear();
    this.youngBytes = 0;
  }
}
