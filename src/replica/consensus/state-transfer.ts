import { hex } from '../../crypto/bytes.js';
import type { FetchNodes, StateNode, StateNodes } from '../../protocol/generated/messages.js';
import type { Context } from './context.js';
import { FETCH_BYTES } from './settings.js';
import type { NodeRef } from './state/node.js';
import type { NodeStore } from './state/node-store.js';
import { TreeFetch } from './state/tree-fetch.js';

/** A question asks for this many nodes at first. */
const FETCH_NODES = 1024;
const MIN_FETCH_NODES = 32;
export const MAX_FETCH_NODES = 16 * FETCH_NODES;
/** With the node that takes it past this, an answer still fits a frame. */
const MAX_ANSWER_BYTES = 2.5 * FETCH_BYTES;
/** Roughly what the two ends spend on `FETCH_NODES` nodes. */
const FETCH_WORK_MS = 10;
const MAX_PATH_DIGITS = 80;

export function serveNodes(context: Context, store: NodeStore, to: Buffer, fetch: FetchNodes): void {
  const nodes: StateNode[] = [];
  let bytes = 0;
  const limit = Math.min(FETCH_BYTES * Math.max(1, fetch.nodes.length / FETCH_NODES), MAX_ANSWER_BYTES);
  for (const { path, hash } of fetch.nodes.slice(0, MAX_FETCH_NODES)) {
    const content = path.length <= MAX_PATH_DIGITS ? store.serve(path, hash) : undefined;
    if (!content) break;
    nodes.push({ path, content });
    bytes += content.length;
    if (bytes >= limit) break;
  }
  context.answer(to, { nodes: { nodes } });
}

/**
 * Fetches one checkpoint's tree, from the source that has cost the least so far. An answer costs the square of its time,
 * so a source that is slow, however it paces itself, is asked far less often than one that is quick.
 *
 * Questions double while they are answered in time, until the work on one outweighs its round trip. They halve when an
 * answer is late, and the smallest get ever more time, so a thin link is neither flooded nor given up.
 */
export class StateTransfer {
  /** A source could not help. If a later checkpoint is known, that may be why. */
  faltered = false;
  private readonly fetch: TreeFetch;
  private asked: { readonly source: Buffer; readonly at: number; readonly nodes: readonly NodeRef[] } | undefined;
  private size = FETCH_NODES;
  private patience = 1;

  constructor(
    private readonly context: Context,
    nodes: NodeStore,
    root: Buffer,
    /** By the source's key. A transfer that takes over from another keeps them. */
    readonly charges = new Map<string, number>(),
  ) {
    this.fetch = new TreeFetch(nodes, root);
  }

  get done(): boolean {
    return this.fetch.done;
  }

  tick(): void {
    const { elapsed, settings } = this.context;
    if (this.asked && elapsed - this.asked.at >= this.patience * settings.maxRetryMs) {
      if (this.size === MIN_FETCH_NODES) this.patience += 0.25;
      this.size = Math.max(MIN_FETCH_NODES, Math.floor(this.size / 2));
      this.giveUpOn(this.asked.source);
    }
    if (!this.asked) this.ask();
  }

  receive(from: Buffer, { nodes }: StateNodes): void {
    let bytes = 0;
    for (const { path, content } of nodes) if (this.fetch.supply(path, content)) bytes += content.length;
    if (this.done || !this.asked?.source.equals(from)) return;
    if (bytes >= FETCH_BYTES || !this.asked.nodes.some(({ path }) => this.fetch.awaits(path))) {
      const ample = FETCH_NODES * Math.max(1, Math.floor(this.context.roundTripMs / FETCH_WORK_MS));
      this.size = Math.min(2 * this.size, ample, MAX_FETCH_NODES);
      this.charge(from, this.context.elapsed - this.asked.at);
      this.ask();
    } else this.giveUpOn(from);
  }

  /** Takes some of the wanted nodes from a copy at hand, and says whether it had any. */
  takeFrom(copy: NodeStore): boolean {
    const taken = this.fetch.wanted(FETCH_NODES).filter(({ path, hash }) => {
      const node = copy.stored(path, hash);
      return node && this.fetch.supply(path, node);
    });
    return taken.length > 0;
  }

  private ask(): void {
    const source = this.sources().reduce((best, next) => (this.chargeOf(next) < this.chargeOf(best) ? next : best));
    const nodes = this.fetch.wanted(this.size);
    this.asked = { source, at: this.context.elapsed, nodes };
    this.context.send(source, { fetchNodes: { nodes } });
  }

  /** The next tick asks another. */
  private giveUpOn(source: Buffer): void {
    this.charge(source, this.context.settings.maxRetryMs);
    this.faltered = true;
    this.asked = undefined;
  }

  private charge(source: Buffer, ms: number): void {
    this.charges.set(hex(source), this.chargeOf(source) + ms ** 2);
  }

  private chargeOf(source: Buffer): number {
    return this.charges.get(hex(source)) ?? 0;
  }

  /** Just after a handover, the outgoing replicas may be the only ones that have the state. */
  private sources(): Buffer[] {
    const { consortium, roster, identity } = this.context;
    const outgoing = consortium.rosters.at(-2)?.replicas.filter(({ key }) => !roster.member(key)) ?? [];
    return [...roster.replicas, ...outgoing].map(({ key }) => key).filter((key) => !key.equals(identity.publicKey));
  }
}
