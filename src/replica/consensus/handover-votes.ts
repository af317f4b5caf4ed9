import { handoverStatement } from '../../protocol/consortium.js';
import type { CheckpointVote, Handover } from '../../protocol/generated/messages.js';
import type { Context } from './context.js';
import { signedBy } from './statements.js';

type Ending = Omit<Handover, 'signatures'>;

/** Collects a handover that no operation enacted: the one after a restore, or after an upgrade. A replica signs one. */
export class HandoverVotes {
  private readonly votes = new Map<number, CheckpointVote>();
  private own: CheckpointVote | undefined;

  constructor(
    private readonly context: Context,
    private readonly self: number,
  ) {}

  get isSigned(): boolean {
    return this.own !== undefined;
  }

  /** Set once a quorum has signed what this replica has. */
  get handover(): Handover | undefined {
    const { own } = this;
    const signatures = [...this.votes]
      .filter(([, vote]) => this.hasSigned(vote))
      .map(([replica, { signature }]) => ({ replica, signature }));
    if (!own || signatures.length < this.context.roster.quorum) return undefined;
    return { roster: own.roster, sequence: own.sequence, root: own.root, signatures };
  }

  hasSigned({ sequence, root, roster }: Ending): boolean {
    return this.own?.sequence === sequence && this.own.root.equals(root) && this.own.roster.equals(roster);
  }

  sign(ending: Ending): void {
    const { roster, identity } = this.context;
    this.own ??= { ...ending, signature: identity.sign(handoverStatement(roster, ending)) };
    this.votes.set(this.self, this.own);
    this.repeat();
  }

  repeat(): void {
    if (this.own) this.context.broadcast({ checkpointVote: this.own });
  }

  receive(from: number, vote: CheckpointVote): void {
    const { roster, verify } = this.context;
    if (signedBy(roster, from, handoverStatement(roster, vote), vote.signature, verify)) this.votes.set(from, vote);
  }
}
