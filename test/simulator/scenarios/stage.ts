/**
 * The verbs of a scenario. `assert` and `reach` prove that a script got to the situation it is named for. What must
 * hold there is left to the checks that watch every run, and to `demand`.
 */
import assert from 'node:assert/strict';
import type { Settings } from '../../../src/replica/consensus/settings.js';
import { Liar } from '../adversary/liar.js';
import { checkEnding, demand } from '../checks/ending.js';
import type { CallOptions } from '../world/clients.js';
import type { Host } from '../world/host.js';
import { SITES } from '../world/rosters.js';
import { World } from '../world/world.js';

/** Running replicas r0, r1 … under r0 as primary, with the shipped settings but for these. */
export function stage(settings: Partial<Settings> = {}, size = 4) {
  const world = new World({ size, settings });
  for (const host of world.hosts) host.start();
  world.run(50);
  return { world, network: world.network, replicas: [...world.hosts] };
}

/** A liar that casts no vote of its own accord, so that a script can speak for it. */
export function puppet(world: World, host: Host) {
  const liar = new Liar(world, host);
  liar.tactics = [{ sending: (_, { prePrepare, vote }) => Boolean(prePrepare ?? vote) }];
  return liar;
}

/** Lists a new account. */
export function submit(world: World, options?: CallOptions) {
  return world.clients.call(SITES[0], { addEntry: { account: world.random.bytes(32) } }, options);
}

/** A batch of one new request, which no replica has heard of. */
export function privateBatch(liar: Liar) {
  return liar.batch([submit(liar.world, { only: [] }).request]);
}

/** Orders so many requests, one batch each. */
export function order(world: World, count = 1, limitMs?: number) {
  for (let done = 0; done < count; done++) {
    const call = submit(world);
    demand(world, 'a request gets its result', () => call.result, limitMs);
  }
  world.run(40);
}

export function reach(world: World, what: string, condition: () => unknown, stepMs = 5) {
  assert(world.runUntil(condition, 30_000, stepMs), `The script never reached this: ${what}.`);
}

/** Loses the primary's proposals until these replicas have started the next view. */
export function changeView(world: World, among = world.correct.filter((host) => host.machine)) {
  const { view } = among[0].status;
  const muted = world.network.drop((_, __, { message }) => message.prePrepare?.vote.view === view);
  const call = submit(world);
  const started = ({ status }: Host) => status.view === view + 1 && status.phase === 'normal';
  demand(world, `view ${view + 1} starts`, () => among.every(started));
  muted.lift();
  return call;
}

export function isCheckpointNews({ kind }: { kind: string }) {
  return kind === 'checkpointVote' || kind === 'checkpoint';
}

/** Heals everything, and applies the checks that end every run. */
export function finish(world: World) {
  world.network.heal();
  for (const host of world.hosts) if (!host.doomed) host.start();
  checkEnding(world);
}
