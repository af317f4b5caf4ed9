import assert from 'node:assert/strict';
import { Liar } from '../adversary/liar.js';
import { demand, demandService } from '../checks/ending.js';
import { keepBusy } from '../checks/steady.js';
import { violated } from '../checks/violation.js';
import { SITES } from '../world/rosters.js';
import type { World } from '../world/world.js';
import { finish, order, puppet, reach, stage, submit } from './stage.js';

/** How long each of so many requests took, one after the other. */
function waits(world: World, count: number) {
  return Array.from({ length: count }, () => {
    const call = submit(world);
    demand(world, 'a request gets its result', () => call.result);
    return call.returned - call.invoked;
  });
}

export const STALLS = {
  "a primary that pads its batches, with its own requests or an accomplice's, holds a request for 4 s at most"() {
    for (const accomplice of [false, true]) {
      for (const everyMs of [150, 1400]) {
        const { world, replicas } = stage({ batchRequests: 16 });
        const [r0, ...backups] = replicas;
        const liar = puppet(world, r0);
        const consent = Buffer.alloc(16);
        const [signer, operation] = accomplice
          ? [SITES[1], { readConsent: { consent } }]
          : [r0.party, { deny: { consent } }];
        const call = submit(world);
        for (let sequence = 1; !call.result && sequence < 100; sequence++) {
          const padding = Array.from({ length: 4 }, () => world.clients.call(signer, operation, { only: [] }).request);
          for (const backup of backups) liar.push(backup, 0, sequence, liar.batch(padding));
          world.run(everyMs);
        }
        const waited = call.returned - call.invoked;
        if (!(waited < (accomplice ? 4200 : 2400))) violated('progress', `a request waited ${waited} ms`);
        assert(world.history.top > 2 && backups.every(({ status }) => status.view === 1));
        finish(world);
      }
    }
  },

  'a primary that meets every timeout, but only just, is replaced'() {
    for (const delayMs of [600, 1500]) {
      const { world, network, replicas } = stage();
      const [r0, r1] = replicas;
      const liar = new Liar(world, r0);
      liar.tactics = [
        {
          sending(to, { prePrepare }) {
            if (prePrepare) world.timeline.after(delayMs, () => liar.send(to, { prePrepare }));
            return Boolean(prePrepare);
          },
        },
      ];
      const times = waits(world, 12);
      assert(times[0] > delayMs);
      if (r1.status.view !== 1 || times.at(-1) > 100) violated('progress', `requests took ${times.map(Math.round)} ms`);
      network.heal();
      finish(world);
    }
  },

  'replicas that are far apart keep their primary under 20 requests a second, and take 2.5 round trips over one'() {
    for (const roundTripMs of [160, 300, 1000]) {
      const { world, network, replicas } = stage();
      network.baseMs = () => roundTripMs / 2;
      world.run(2000);
      keepBusy(world, 8000, 50);
      const [alone] = waits(world, 1);
      assert(alone > 2 * roundTripMs);
      if (replicas.some(({ status }) => status.view > 0)) violated('progress', `a view ended at ${roundTripMs} ms`);
      if (alone > 3 * roundTripMs) violated('progress', `a request took ${alone} ms at ${roundTripMs} ms`);
      finish(world);
    }
  },

  'at a distance, a request does not wait for the batch before it'() {
    const { world, network } = stage();
    network.baseMs = () => 100;
    world.run(2000);
    submit(world);
    world.run(30);
    const [second] = waits(world, 1);
    if (second > 600) violated('progress', `the second request took ${second} ms`);
    finish(world);
  },

  'a primary that stops is replaced within 30 round trips, however slow it has made its links seem'() {
    const { world, network, replicas } = stage();
    network.baseMs = () => 80;
    puppet(world, replicas[0]);
    world.run(5000);
    const [waited] = waits(world, 1);
    assert(replicas[1].status.view === 1);
    if (waited > 30 * 160) violated('progress', `a request waited ${waited} ms`);
    finish(world);
  },

  'a delay that no ping shows, and that is beyond the longest timeout, is outlasted in the end'() {
    const { world, network, replicas } = stage();
    let slow = true;
    network.drop((from, to, parcel) => {
      if (!slow || parcel.kind !== 'prePrepare') return false;
      world.timeline.after(6000, () => to.receive(from, parcel));
      return true;
    });
    demandService(world, 300_000);
    assert(replicas[1].status.view > 8);
    slow = false;
    finish(world);
  },

  'a network that jitters under every primary costs a few view changes, and then none'() {
    const { world, network, replicas } = stage();
    network.jitterMs = 500;
    waits(world, 100);
    const settled = replicas[1].status.view;
    waits(world, 100);
    assert(settled > 0);
    if (settled > 4 || replicas[1].status.view > settled) violated('progress', `view ${replicas[1].status.view}`);
    network.jitterMs = 4;
    finish(world);
  },

  'a backup that keeps claiming to recover gets a few empty batches, and the cluster is idle again'() {
    const { world, replicas } = stage();
    const [r0, , , r3] = replicas;
    const liar = new Liar(world, r3);
    order(world);
    for (let claims = 0; claims < 300; claims++) {
      liar.send(r0, { progress: { active: true, survey: world.random.bytes(16), fillTo: r0.executed + 8 } });
      world.run(20);
    }
    assert(world.history.top > 1);
    if (world.history.top > 17) violated('bounds', `an idle cluster ordered ${world.history.top} batches`);
    finish(world);
  },

  'a source that serves true state, as slowly as it may, is left for a quicker one'() {
    const { world, network, replicas } = stage({ checkpointInterval: 2, window: 4, retained: 0 });
    const [r0, , , r3] = replicas;
    r3.crash();
    for (let round = 0; round < 6; round++) {
      const calls = Array.from({ length: 150 }, () => submit(world));
      reach(world, 'the listings', () => calls.every(({ result }) => result));
    }
    const liar = new Liar(world, r0);
    liar.tactics = [
      {
        sending(to, { nodes }) {
          if (nodes) world.timeline.after(850, () => liar.send(to, { nodes }));
          return Boolean(nodes);
        },
      },
    ];
    const asked = [];
    network.tap((from, to, { kind }) => from === r3 && kind === 'fetchNodes' && asked.push(to));
    r3.start();
    demand(world, 'r3 has the state', () => asked.length > 0 && r3.status.phase === 'normal');
    assert(asked[0] === r0 && asked.length > 3);
    if (asked.filter((source) => source === r0).length > 1) violated('progress', 'the slow source was asked again');
    finish(world);
  },
};
