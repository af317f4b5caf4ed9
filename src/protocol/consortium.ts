import { frame, hash } from '../crypto/hash.js';
import { UnalikeError } from '../runtime/errors.js';
import type { Handover, HandoverChain } from './generated/messages.js';
import { parseRoster, type Roster, signedByReplicas, type Verifier } from './roster.js';

/** The verified chain of rosters, from the first on. `handovers[i]` leads from epoch i to epoch i+1. */
export interface Consortium {
  readonly id: Buffer;
  readonly rosters: readonly Roster[];
  readonly handovers: readonly Handover[];
  readonly current: Roster;
}

export function foundConsortium(first: Roster): Consortium {
  return { id: first.consortiumId, rosters: [first], handovers: [], current: first };
}

/** What an operator signs to approve `next`. */
export function approvalStatement(next: Pick<Roster, 'consortiumId' | 'epoch' | 'digest'>): Buffer {
  return frame('approval', next.consortiumId, next.epoch, next.digest);
}

/**
 * What a replica signs once it has executed the operation that ends its epoch. Approvals alone would not do for
 * followers: operators can approve two proposals for one epoch, and only the log says which took effect.
 */
export function handoverStatement(outgoing: Roster, handover: Omit<Handover, 'signatures'>): Buffer {
  const { roster, sequence, root } = handover;
  return frame('handover', outgoing.consortiumId, outgoing.epoch, hash('roster', roster), sequence, root);
}

/** The chain with one more epoch. Throws `invalid-config` unless a quorum of the current replicas signed it. */
export function extendConsortium(consortium: Consortium, handover: Handover, verify?: Verifier): Consortium {
  const { current } = consortium;
  if (!signedByReplicas(current, handoverStatement(current, handover), handover.signatures, current.quorum, verify)) {
    throw new UnalikeError('invalid-config', `A quorum did not sign the roster of epoch ${current.epoch + 1}.`);
  }
  const next = parseRoster(handover.roster, current);
  return {
    id: consortium.id,
    rosters: [...consortium.rosters, next],
    handovers: [...consortium.handovers, handover],
    current: next,
  };
}

const HANDOVER_PAGE_BYTES = 256 * 1024;

/** The handovers that follow an epoch: as many as fit a page, and at least one. */
export function handoversAfter({ handovers }: Consortium, epoch: number): HandoverChain {
  const rest = handovers.slice(epoch);
  let bytes = 0;
  const end = rest.findIndex(({ roster }) => {
    const full = bytes >= HANDOVER_PAGE_BYTES;
    bytes += roster.length;
    return full;
  });
  return { firstEpoch: Math.min(epoch, handovers.length) + 1, handovers: end < 0 ? rest : rest.slice(0, end) };
}

/** The chain with those of the handovers that continue it. Throws if one does not verify. */
export function followHandovers(consortium: Consortium, { firstEpoch, handovers }: HandoverChain): Consortium {
  return handovers.reduce(
    (chain, handover, offset) =>
      firstEpoch + offset === chain.current.epoch + 1 ? extendConsortium(chain, handover) : chain,
    consortium,
  );
}
