import { type LinkOptions, MAX_SITE_FRAME_BYTES } from '../../net/link.js';
import { TOR_HEARTBEAT_MS } from '../../net/tor.js';
import type { ReplicaParts } from '../replica-parts.js';
import { anonymousCalls } from './anonymous-calls.js';
import { operatorCalls } from './operator-calls.js';
import { peerHandlers } from './peer-calls.js';
import { siteCalls } from './site-calls.js';

const PEER_HEARTBEAT_MS = 1000;

export interface Access {
  readonly forReplicas: LinkOptions;
  /** How the holder of a key is served, if at all. */
  admit(key: Buffer): LinkOptions | undefined;
}

/** Decides, by key alone, which calls a link may carry. */
export function createAccess(parts: ReplicaParts): Access {
  const { identity, directory, log } = parts;
  const onBug = (error: unknown) => log.error({ err: error }, 'a call failed unexpectedly');
  const { calls, notes } = peerHandlers(parts);
  const forReplicas: LinkOptions = {
    calls: { ...calls, ...operatorCalls(parts) },
    notes,
    onBug,
    heartbeatMs: PEER_HEARTBEAT_MS,
    onMeasured: (link, roundTripMs) =>
      parts.peers.carries(link) && parts.ordering.peerMeasured(link.peerKey, roundTripMs),
  };
  const siteHandlers = siteCalls(parts);
  const forSites = { calls: siteHandlers, onBug, maxFrameBytes: MAX_SITE_FRAME_BYTES };
  const forAnonymous = {
    ...forSites,
    calls: anonymousCalls(parts, siteHandlers),
    heartbeatMs: TOR_HEARTBEAT_MS,
    anonymous: true,
  };
  /** A key that a site had may still fetch the rosters, which tell it that it was replaced or expelled. */
  const forFormerSites = { ...forSites, calls: { hello: siteHandlers.hello }, anonymous: true };
  return {
    forReplicas,
    admit(key) {
      const { current, rosters } = directory.consortium;
      if (current.member(key)?.role === 'site') return forSites;
      const wasReplica = rosters.some((roster) => roster.member(key)?.role === 'replica');
      if (wasReplica || key.equals(identity.publicKey)) return forReplicas;
      if (current.policy.allowAnonymous) return forAnonymous;
      return rosters.some((roster) => roster.member(key)) ? forFormerSites : undefined;
    },
  };
}
