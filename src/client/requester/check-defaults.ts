import { sizerForTimeGoal } from '../../analysis/time-goal.js';
import type { Roster } from '../../protocol/roster.js';
import type { SiteConfig } from '../config.js';
import { MAX_HONEY } from '../passwords/config.js';

/** A holder's real password is among its first `honey + 1` digests, so a smaller query could miss the very same password. */
const LEAST_DEFAULT_SET_SIZE = MAX_HONEY + 1;

export interface CheckDefaults {
  readonly setSize: number;
  /** Absent for the policy's maximum. */
  readonly responders?: number;
}

/**
 * The sizes for a call that names none: the config's, else the time goal's, else the whole of a set like this site's.
 * They follow the roster. Throws `invalid-config` at once for a goal that cannot be met.
 */
export function checkDefaults(config: SiteConfig, roster: () => Roster): () => CheckDefaults {
  const { honey, clusterSize } = config.passwords;
  const storedSetSize = (honey + 1) * clusterSize;
  const sizer = config.timeGoal && sizerForTimeGoal({ ...config.timeGoal, honey, storedSetSize });
  const defaults = () => {
    const { policy, sites } = roster();
    const planned = sizer?.({ policy, otherSites: policy.allowAnonymous ? undefined : sites.length - 1 });
    return {
      setSize: Math.min(
        config.setSize ?? Math.max(planned?.setSize ?? storedSetSize, LEAST_DEFAULT_SET_SIZE),
        policy.maxSetSize,
      ),
      responders: config.responders ?? planned?.responders,
    };
  };
  defaults();
  return defaults;
}
