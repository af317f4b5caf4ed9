import { LOCAL_MAILBOX } from '../../cluster/local/mail-provider.js';
import { accountKey } from '../../src/protocol/account.js';
import { readConsent } from '../../src/replica/directory/consent-records.js';
import { liveStanding } from '../../src/replica/directory/standing-records.js';
import { idealDirectory } from '../support/ideal-directory.js';
import { CODE } from './service-rig.js';

/** The shipped directory, for `startServices`, on a log that orders at once unless it is `down`. */
export function realDirectory() {
  const world = idealDirectory({ policy: { mailbox: LOCAL_MAILBOX } });
  const moment = () => ({ state: world.state, time: Date.now() + world.skewMs, roster: world.consortium.current });
  const directory = {
    world,
    names: world.replicas.map(({ name }) => name),
    down: false,
    onChange: (_id: Buffer) => {},
    accountOf: (address: string) => accountKey(world.consortium.id, address),
    read: (id: Buffer) => readConsent(world.state, id, moment().time, moment().roster),
    request({ address, site = 0, verified = false }) {
      // Only a request that is later than the last stop can give a standing consent.
      world.skewMs += 1;
      return world.request(world.sites[site], directory.accountOf(address), { code: CODE, verified });
    },
    seenBy: (name: string) => ({
      name,
      roster: () => world.consortium.current,
      isCurrent: () => true,
      reaches: () => true,
      readConsent: directory.read,
      hasStanding: (account: Buffer) => liveStanding(moment(), account) !== undefined,
      async order(operation) {
        if (directory.down) throw new Error('No quorum.');
        world.order(world.replicas[directory.names.indexOf(name)], operation);
      },
    }),
  };
  world.onNotice = ({ kind, id }) => kind === 'consent' && directory.onChange(id);
  return directory;
}
