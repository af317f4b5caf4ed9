import assert from 'node:assert/strict';
import { encode } from '../../../src/protocol/codec.js';
import { demand } from '../checks/ending.js';
import { violated } from '../checks/violation.js';
import { Parcel } from '../world/network.js';
import { changeView, finish, isCheckpointNews, order, reach, stage, submit } from './stage.js';

export const VIEW_CHANGES = {
  // hyperledger-archives/fabric 1917
  'a request commits although every message of a view change was lost'() {
    const { world, network, replicas } = stage();
    const [r0] = replicas;
    const muted = network.drop((from) => from !== r0);
    const call = submit(world);
    world.run(6000);
    assert(replicas.every((host) => host.incidents.includes('suspicion') && host.executed === 0));

    const lost = network.drop((_, __, { kind }) => kind === 'viewChange' || kind === 'commit');
    muted.lift();
    reach(world, 'a lost view change', () => lost.caught.some(({ parcel }) => parcel.kind === 'viewChange'));
    assert(!call.result);
    lost.lift();
    demand(world, 'the request commits', () => call.result, 5000);
    finish(world);
  },

  // hyperledger-archives/fabric 1111
  'a view starts among replicas with three different stable checkpoints'() {
    const { world, network, replicas } = stage({ checkpointInterval: 2, window: 8 });
    const [r0, r1, r2, r3] = replicas;
    for (const deprived of [r1, r2]) {
      order(world, 2);
      network.drop((_, to, parcel) => to === deprived && isCheckpointNews(parcel));
    }
    order(world, 2);
    assert.deepEqual([r1.status.checkpoint, r2.status.checkpoint, r3.status.checkpoint], [2, 4, 6]);

    r0.doomed = true;
    r0.crash();
    order(world, 1, 5000);
    assert([r1, r2, r3].every(({ status }) => status.view === 1 && status.checkpoint === 6));
    finish(world);
  },

  // hyperledger-archives/fabric 1174
  'a new view that starts behind what a replica has executed runs nothing twice'() {
    for (const firstDeprived of [3, 0]) {
      const { world, network, replicas } = stage({ checkpointInterval: 2, window: 8 });
      const r3 = replicas[3];
      network.drop((_, to, parcel) => replicas.indexOf(to) >= firstDeprived && isCheckpointNews(parcel));
      order(world, 3);
      assert.deepEqual([r3.status.executed, r3.status.checkpoint], [3, 0]);

      changeView(world);
      finish(world);
      if (r3.application.executions !== world.history.runs.length) violated('exactly-once', 'r3 went back');
    }
  },

  // vmware/concord-bft 805
  'a replica that restarts inside a view change casts no vote in the view it left'() {
    const { world, network, replicas } = stage();
    const [r0, , r2, r3] = replicas;
    const proposals = network.hold((_, __, { kind }) => kind === 'prePrepare');
    const reports = network.hold((_, __, { kind }) => kind === 'viewChange');
    submit(world);
    reach(world, "r2's report", () => reports.caught.some(({ from }) => from === r2));

    network.drop((from, to, { kind }) => to === r2 && from !== r3 && kind !== 'prePrepare');
    r2.restart();
    assert(proposals.caught.some(({ from, to }) => from === r0 && to === r2));
    proposals.lift();
    world.run(300);
    assert.deepEqual([r2.status.view, r2.status.phase], [1, 'view-change']);
    assert(!world.votes.cast(r2, 'prepare', 0, 1));
    finish(world);
  },

  // hyperledger-archives/fabric 2007
  'a request that still waits at an old primary runs once when that primary leads again'() {
    const { world, network, replicas } = stage();
    const [r0, ...others] = replicas;
    const blind = network.drop((_, to, { kind }) => to === r0 && (kind === 'prePrepare' || kind === 'decision'));
    const call = changeView(world);
    reach(world, 'the request commits in view 1', () => call.result);
    assert(world.votes.cast(r0, 'prepare', 0, 1) && others.every(({ status }) => status.view === 1));

    for (let view = 2; view <= 4; view++) {
      reach(world, 'a quiet moment', () => world.clients.waiting.length === 0);
      changeView(world);
    }
    assert(r0.status.primary && r0.executed === 0 && r0.machine.waiting > 0);
    blind.lift();
    order(world);
    assert(r0.status.primary && Buffer.isBuffer(call.answers.get(r0)));
    finish(world);
  },

  // quorum 1664
  'replicas without a quorum for 100 timeouts stay quiet, and resume within 5 seconds of its return'() {
    const { world, network, replicas } = stage();
    const [r0, r1, r2, r3] = replicas;
    r2.crash();
    r3.crash();
    const timeouts = 100;
    for (let passed = 0; passed < timeouts; passed += 5) {
      submit(world, { only: [r0, r1] });
      world.run(5 * world.settings.maxTimeoutMs);
    }
    assert(r1.incidents.includes('suspicion') && world.history.top === 0);
    const perLinkAndSecond = network.sent / 6 / (world.timeline.now / 1000);
    if (perLinkAndSecond > 6) violated('bounds', `${perLinkAndSecond} messages a second on each link, all in vain`);

    r2.start();
    r3.start();
    order(world, 1, 5000);
    finish(world);
  },

  'timeouts grow only slowly, however many views fail in a row'() {
    const { world, network, replicas } = stage();
    const lost = network.drop((_, __, { kind }) => kind === 'prePrepare' || kind === 'viewChange');
    submit(world);
    demand(world, '30 views fail', () => replicas[0].status.view >= 30, 31 * 2.5 * world.settings.maxTimeoutMs);
    lost.lift();
    order(world, 1, 16_000);
    finish(world);
  },

  'a primary whose clock was an hour ahead can lead again once the clock is right'() {
    const { world, replicas } = stage();
    for (const host of replicas) {
      assert(host.status.primary);
      host.skewMs = 3_600_000;
      // It takes no request itself, since all seem an hour old. It proposes for a peer that says it is recovering.
      const asker = replicas.find((other) => other !== host);
      const progress = { view: host.status.view, active: true, fillTo: world.history.top + 1 };
      host.receive(asker, new Parcel(encode('ConsensusMessage', { progress })));
      reach(world, 'a refused stamp', () => asker.incidents.at(-1) === 'proposal-refused');
      host.skewMs = 0;
      order(world);
    }
    assert.equal(replicas[0].status.view, 4);
    finish(world);
  },

  // besu 1734
  'a batch decided on commits alone stands when the timers of its view then run out'() {
    const { world, network, replicas } = stage();
    const [r0, r1, r2, r3] = replicas;
    network.drop((_, to, { kind }) => kind === 'decision' || kind === (to === r1 ? 'prepare' : 'commit'));
    const commits = network.hold((_, to, { kind }) => to === r1 && kind === 'commit');
    const suspicions = network.hold((_, __, { kind }) => kind === 'progress');
    submit(world);
    reach(world, "r1's timeout", () => r1.incidents.includes('suspicion'));
    commits.lift();
    reach(world, 'a decision at r1', () => r1.executed === 1);
    assert(!world.votes.cast(r1, 'commit', 0, 1) && [r0, r2, r3].every((host) => host.executed === 0));

    suspicions.lift();
    demand(world, 'the others learn it in the next view', () => replicas.every((host) => host.executed >= 1));
    assert.equal(r1.status.view, 1);
    finish(world);
  },

  'of two batches prepared for one place, a new view takes the later'() {
    const { world, network, replicas } = stage();
    const [r0, r1, r2] = replicas;
    const viewOf = ({ message }) => (message.vote ?? message.prePrepare?.vote)?.view;
    network.drop((_, to, parcel) => parcel.kind === 'prepare' && viewOf(parcel) === 0 && to !== r0);
    network.drop((_, to, parcel) => viewOf(parcel) === 1 && (to === r0 || parcel.kind === 'commit'));
    // View 1 starts without r0's report, and view 2 with it.
    network.drop((from, to, { kind }) => kind === 'viewChange' && from === (to === r1 ? r0 : r1));
    const call = submit(world);
    reach(world, 'a commit vote in view 1', () => world.votes.cast(r2, 'commit', 1, 1));
    const [earlier, later] = [world.votes.cast(r0, 'commit', 0, 1), world.votes.cast(r2, 'commit', 1, 1)];
    assert(!earlier.equals(later));

    demand(world, 'the request commits', () => call.result);
    assert(r2.status.view === 2 && world.history.batches.get(1).equals(later));
    finish(world);
  },
};
