import type { Reputation } from '../../net/failover.js';
import type { Roster } from '../../protocol/roster.js';

export interface Peer {
  readonly name: string;
  readonly key: Buffer;
  readonly replica: number;
}

/** From the replica before this one downwards, so that each helps as many coordinators as any other. Suspects come last. */
export function rankedPeers({ replicas }: Roster, self: number, reputation: Reputation): Peer[] {
  const all = replicas.map(({ name, key }, replica) => ({ name, key, replica }));
  return reputation.ranked([...all.slice(self + 1), ...all.slice(0, self)].reverse());
}

/**
 * Calls that are made while what they wait for is still being ordered, so that the replies leave as soon as it is.
 * Something else may be ordered instead. So a failure is held against nobody: the peer is just asked in the usual way.
 */
export class HeadStart<Reply> {
  private readonly calls: Map<string, Promise<Reply>>;

  constructor(peers: readonly Peer[] = [], call?: (peer: Peer) => Promise<Reply>) {
    this.calls = new Map(call ? peers.map((peer) => [peer.name, call(peer)]) : []);
    for (const reply of this.calls.values()) reply.catch(() => {});
  }

  /** What `check` makes of the peer's early reply, or else of the reply to `callAgain`. */
  take<Value>(
    peer: Peer,
    callAgain: () => Promise<Reply>,
    check: (reply: Reply) => Value | Promise<Value>,
  ): Promise<Value> {
    const usual = () => callAgain().then(check);
    return this.calls.get(peer.name)?.then(check).catch(usual) ?? usual();
  }
}
