import type { DirectoryClient } from '../../net/directory-client.js';
import { PROTOCOL } from '../../protocol/policy.js';
import { retirement } from '../../protocol/site-keys.js';

/** How a site stands with the directory at this moment. */
export interface Contact {
  /** How many replicas accept the site. Absent in onion mode, which keeps no links. */
  readonly connected?: number;
  readonly isEnough: boolean;
  /** What is wrong, as sentences. There can be some while it is still enough. */
  readonly trouble?: string;
}

export function contactOf({ consortium, identity, replicas }: DirectoryClient): Contact {
  const { current } = consortium;
  const retired = retirement(consortium, identity);
  if (retired) return { connected: 0, isEnough: false, trouble: retired.message };
  const isNamed = current.member(identity.publicKey) !== undefined;
  const connected = isNamed ? replicas.filter(({ link }) => link).length : 0;
  if (connected >= current.quorum && current.protocol < PROTOCOL) {
    return {
      connected,
      isEnough: false,
      trouble: 'The replicas have not finished their upgrade. The site waits for that.',
    };
  }
  if (connected === replicas.length) return { connected, isEnough: true };
  const trouble = [
    `${connected} of ${replicas.length} replicas accept this site, and ${current.quorum} must.`,
    ...(isNamed ? [] : ["The newest roster that it has seen does not name this site's key."]),
    ...new Set(replicas.flatMap((kept) => (kept.link ? [] : (kept.trouble?.slice(0, 200) ?? [])))),
  ];
  return { connected, isEnough: connected >= current.quorum, trouble: trouble.join(' ') };
}
