import { sizerForTimeGoal } from '../../analysis/time-goal.js';
import type { Roster } from '../../protocol/roster.js';
import type { SiteConfig } from '../config.js';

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
      setSize: Math.min(config.setSize ?? planned?.setSize ?? storedSetSize, policy.maxSetSize),
      responders: config.responders ?? planned?.responders,
    };
  };
  defaults();
  return defaults;
}
