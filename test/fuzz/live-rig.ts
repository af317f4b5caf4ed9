import { pino } from 'pino';
import { startSite } from '../../src/client/site.js';
import { listen } from '../../src/net/listen.js';
import { PROTOCOL } from '../../src/protocol/policy.js';
import { Condition } from '../../src/runtime/waiting.js';
import { keyedCluster, PATIENT } from '../support/keyed-cluster.js';
import { sendRaw } from '../support/raw-frames.js';
import { kindsOf, Mutator } from './mutator.js';

export const CORRECT = ['replica-1', 'replica-2', 'replica-3'];
export const CORRUPT = 'replica-4';

/**
 * Three replica processes and two sites in this process, all as shipped. The fuzzer is the fourth replica and the
 * third site, which is as much corruption as the consortium promises to bear.
 */
export async function liveRig() {
  const world = await keyedCluster({ unstarted: [CORRUPT], policy: { auditsPerHour: 3600 } });
  const siteWarnings: string[] = [];
  const log = pino({ level: 'warn' }, { write: (line) => siteWarnings.push(line) });
  await Promise.all(world.sites.map((site) => site.close()));

  const { identity, listen: endpoint } = world.replicaConfigs[3];
  const [accepted, dialled, changes] = [new Map(), new Map(), new Condition()];
  function linkFrom(config) {
    const id = config.identity.publicKey.toString('hex');
    const open = () => (accepted.get(id)?.isOpen ? accepted.get(id) : undefined);
    return changes.until(open, AbortSignal.timeout(PATIENT.timeoutMs));
  }
  const rig = {
    world,
    siteWarnings,
    replica: identity,
    site: world.siteConfigs[2].identity,
    /** What answers the calls that correct parties make to the corrupt replica. */
    replies: { mutator: new Mutator(0), count: (_what: string) => {}, isPolite: true },

    /** The link that a correct site has dialled to the corrupt replica. */
    linkFromSite: (index: number) => linkFrom(world.siteConfigs[index]),

    /** A link to a correct replica, dialled again if the last one was hung up. */
    async linkTo(name: string, caller) {
      const id = `${name} ${caller.publicKey.toString('hex')}`;
      if (!dialled.get(id)?.isOpen) dialled.set(id, await world.linkTo(name, caller));
      return dialled.get(id);
    },

    /** Has the peer handle all that was sent so far. It answers with a refusal, or has hung up. */
    async drained(link, frame?: Buffer) {
      if (frame) sendRaw(link, frame);
      const error = await link.call('ask', {}, PATIENT).catch((refusal) => refusal);
      if (link.isOpen && error.code !== 'unauthorized')
        throw new Error(`A party has stopped answering: ${error.message}`);
    },

    async close() {
      for (const link of dialled.values()) link.close();
      await world.close();
      await listener.close();
    },
  };

  const reply = (kind: string, type: string) => () => {
    rig.replies.count(`reply: ${kind}`);
    return rig.replies.mutator.message(type);
  };
  const calls = Object.fromEntries(kindsOf('Reply').map(([kind, type]) => [kind, reply(kind, type)]));
  // A party hangs up on a false roster, so the first greetings and most later ones are harmless.
  const hello = ({ serving }, link) => {
    if (serving) accepted.set(link.peerKey.toString('hex'), link);
    changes.notify();
    return !rig.replies.isPolite && rig.replies.mutator.random.chance(0.2) ? calls.hello() : { protocol: PROTOCOL };
  };
  const listener = await listen({ endpoint, identity, admit: () => ({ calls: { ...calls, hello } }) });
  // A replica that had no link yet would shun the corrupt one without ever having called it.
  await Promise.all(world.replicaConfigs.slice(0, CORRECT.length).map(linkFrom));
  for (const index of [0, 1]) world.sites[index] = await startSite(world.siteConfigs[index], { logger: () => log });
  return rig;
}
