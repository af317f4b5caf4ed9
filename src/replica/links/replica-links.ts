import { hex } from '../../crypto/bytes.js';
import type { Identity } from '../../crypto/signature.js';
import { followAddresses, KeptLink } from '../../net/kept-link.js';
import type { CallInitOf, CallKind, CallOptions, Link, LinkOptions, NoteKind, ReplyOf } from '../../net/link.js';
import { sayHello } from '../../protocol/fence.js';
import type { NoteInit } from '../../protocol/generated/messages.js';
import type { Roster } from '../../protocol/roster.js';
import { UnalikeError } from '../../runtime/errors.js';

const DIAL_MS = 3000;

export interface PeersOptions {
  readonly identity: Identity;
  onConnected(key: Buffer): void;
  onDisconnected(key: Buffer): void;
}

/** Links to the other replicas. Each dials each, and uses the link that the other dialled while its own is down. */
export class ReplicaLinks {
  private readonly dialled = new Map<string, KeptLink>();
  private readonly accepted = new Map<string, Set<Link>>();

  constructor(private readonly options: PeersOptions) {}

  follow({ replicas }: Roster, served: LinkOptions): void {
    const { identity } = this.options;
    const others = replicas.filter(({ key }) => !key.equals(identity.publicKey));
    followAddresses(this.dialled, others, ({ key, address }) => {
      const options = { ...served, address, peerKey: key, identity, timeoutMs: DIAL_MS };
      return new KeptLink(options, async (link) => {
        // Consensus brings a lagging replica its rosters, so none are asked for here.
        await sayHello(link, { epoch: Number.MAX_SAFE_INTEGER, serving: true }, DIAL_MS);
        // The link counts as up only after this returns.
        setImmediate(() => this.watch(link));
      });
    });
  }

  accept(link: Link): void {
    const id = hex(link.peerKey);
    const links = this.accepted.get(id) ?? new Set();
    if (links.has(link)) return;
    this.accepted.set(id, links.add(link));
    void link.closed.then(() => links.delete(link));
    this.watch(link);
  }

  call<Kind extends CallKind>(
    key: Buffer,
    kind: Kind,
    call: CallInitOf<Kind>,
    options: CallOptions,
  ): Promise<ReplyOf<Kind>> {
    return (
      this.linkTo(key)?.call(kind, call, options) ??
      Promise.reject(new UnalikeError('unavailable', 'A replica is not connected.'))
    );
  }

  /** Dropped when the peer is not connected. */
  tell<Kind extends NoteKind>(key: Buffer, kind: Kind, note: NonNullable<NoteInit[Kind]>): void {
    this.linkTo(key)?.tell(kind, note);
  }

  /** Whether this is the link in use. An operator's command dials with a replica's key too. */
  carries(link: Link): boolean {
    return this.linkTo(link.peerKey) === link;
  }

  /** The connected replicas of the present roster. */
  links(): Link[] {
    return [...this.dialled.values()].flatMap(({ options }) => this.linkTo(options.peerKey) ?? []);
  }

  close(): void {
    for (const kept of this.dialled.values()) kept.close();
  }

  private linkTo(key: Buffer): Link | undefined {
    const id = hex(key);
    return this.dialled.get(id)?.link ?? [...(this.accepted.get(id) ?? [])].findLast((link) => link.isOpen);
  }

  private watch(link: Link): void {
    const { peerKey } = link;
    if (this.carries(link)) this.options.onConnected(peerKey);
    link.ping();
    // What was in flight on a lost link is lost too, so the link that takes over counts as a new connection.
    void link.closed.then(() =>
      this.linkTo(peerKey) ? this.options.onConnected(peerKey) : this.options.onDisconnected(peerKey),
    );
  }
}
