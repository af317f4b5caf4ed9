import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { KEYS } from '../../../src/replica/consensus/records.js';
import { entryLists } from '../../../src/replica/directory/tables.js';
import { footprint } from '../checks/bounds.js';
import { demand } from '../checks/ending.js';
import { violated } from '../checks/violation.js';
import type { Host } from '../world/host.js';
import { SITES } from '../world/rosters.js';
import { changeView, finish, isCheckpointNews, order, reach, stage, submit } from './stage.js';

function storedTree({ disk }: Host) {
  return new Map(disk.keys(KEYS.node('')).map((key) => [key, disk.get(key).toString('hex')]));
}

export const STATE = {
  // hyperledger-archives/fabric 1119
  "a proposal beyond the backups' window commits once it moves, with no view change"() {
    const { world, network, replicas } = stage({ checkpointInterval: 2, window: 4 });
    const [r0, r1, r2, r3] = replicas;
    r3.crash();
    const delayed = network.hold(
      (from, to, { kind }) => to !== r0 && kind === (from === r0 ? 'checkpoint' : 'checkpointVote'),
    );
    order(world, 4);
    const call = submit(world);
    world.run(300);
    assert.deepEqual([r0.status.checkpoint, r1.status.checkpoint, r2.status.checkpoint], [4, 0, 0]);
    assert(world.votes.cast(r0, 'prepare', 0, 5) && !world.votes.cast(r1, 'prepare', 0, 5));

    delayed.lift();
    demand(world, 'batch 5 commits in view 0', () => call.result && r1.status.view === 0, 500);
    finish(world);
  },

  // vmware/concord-bft 1177
  'a replica that gets the new view before the state votes once it has both'() {
    const { world, network, replicas } = stage({ checkpointInterval: 2, window: 4, retained: 0 });
    const [r0, r1, r2, r3] = replicas;
    const away = network.isolate(r3);
    order(world, 6);
    changeView(world, [r0, r1, r2]);
    const nodes = network.hold((_, to, { kind }) => to === r3 && kind === 'nodes');
    away.lift();
    reach(world, 'a view without a state', () => r3.incidents.includes('new-view') && nodes.caught.length > 0);
    assert.deepEqual([r3.status.view, r3.status.phase], [1, 'catching-up']);

    nodes.lift();
    r2.doomed = true;
    r2.crash();
    order(world);
    demand(world, 'r3 votes in view 1', () => world.votes.cast(r3, 'commit', 1, world.history.top), 0);
    finish(world);
  },

  // vmware/concord-bft 2658
  'execution, restart and transfer lead to the same stored tree'() {
    const { world, network, replicas } = stage({ checkpointInterval: 4, window: 8, retained: 0 });
    const [, executing, restarting, fetching] = replicas;
    const away = network.isolate(fetching);
    for (let round = 0; round < 6; round++) {
      const calls = Array.from({ length: 20 }, () => submit(world));
      reach(world, 'the listings', () => calls.every(({ result }) => result));
      for (const { operation } of calls.slice(12)) world.clients.call(SITES[0], { removeEntry: operation.addEntry });
      do order(world);
      while (restarting.status.checkpoint === restarting.executed);
      restarting.restart();
    }
    away.lift();
    finish(world);
    order(world, 4);
    world.run(100);
    const fetched = [executing, restarting, fetching].map((host) => host.incidents.includes('state-transfer'));
    assert.deepEqual(fetched, [false, false, true]);
    assert(storedTree(executing).size > 16);
    assert(restarting.application.executions > world.history.runs.length);
    for (const host of [restarting, fetching]) {
      if (!isDeepStrictEqual(storedTree(host), storedTree(executing))) violated('equal-roots', `${host.name} differs`);
    }
  },

  // hyperledger-archives/fabric 1973
  'a replica with one wrong value fetches the state, whether the checkpoint votes come before its own or after'() {
    for (const othersFirst of [true, false]) {
      const { world, network, replicas } = stage({ checkpointInterval: 4, window: 8 });
      const [r0, , , r3] = replicas;
      const { account } = submit(world).operation.addEntry;
      reach(world, 'the entry', () => r3.executed === 1);
      r3.scarred = true;
      r3.application.glitch = (state) => entryLists.put(state, account, { entries: [{ site: 'bank' }] });
      const owner = () => entryLists.get(r3.machine.state, account)?.entries[0].site;
      order(world, 2);
      assert.equal(owner(), 'bank');

      const late = network.hold((_, to, parcel) => to === r3 && isCheckpointNews(parcel) !== othersFirst);
      order(world);
      assert.deepEqual([r0.status.checkpoint, r3.status.checkpoint, r3.executed], [4, 0, othersFirst ? 3 : 4]);
      late.lift();
      demand(world, 'r3 mends the value', () => owner() === 'shop');
      assert(r3.incidents.includes('divergence'));
      finish(world);
    }
  },

  'an idle replica finds a flipped bit in its stored state, and mends it'() {
    const { world, replicas } = stage({ checkpointInterval: 8, window: 16 });
    const [r0, , , r3] = replicas;
    order(world, 32);
    r3.scarred = true;
    r3.disk.flipBit(r3.disk.keys(KEYS.node('')).sort().at(-1), 100);
    assert.notDeepEqual(storedTree(r3), storedTree(r0));
    demand(world, 'r3 mends its tree', () => isDeepStrictEqual(storedTree(r3), storedTree(r0)));
    assert(r3.incidents.includes('damage'));
    finish(world);
  },

  'memory and disk stop growing under a steady load'() {
    const { world, replicas } = stage({ checkpointInterval: 4, window: 8, retained: 8 });
    const r1 = replicas[1];
    const sizeAfter = (batches: number) => {
      for (let count = 0; count < batches; count++) {
        world.leapMs += 2000;
        const call = world.clients.call(SITES[0], { addEntry: { account: Buffer.alloc(32) } });
        demand(world, 'a request gets its result', () => call.result);
      }
      world.run(100);
      return { memory: footprint(r1), disk: Buffer.concat([...r1.disk.records.values()]).length };
    };
    const [early, late] = [sizeAfter(60), sizeAfter(240)];
    assert.equal(world.history.top, 300);
    if (late.memory > 1.2 * early.memory || late.disk > 1.2 * early.disk) {
      violated('bounds', `r1 grew from ${JSON.stringify(early)} to ${JSON.stringify(late)}`);
    }
    finish(world);
  },
};
