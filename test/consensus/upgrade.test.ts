import { describe, expect, test } from 'vitest';
import { PROTOCOL } from '../../src/protocol/policy.js';
import { KEYS, packRecord, readIntact } from '../../src/replica/consensus/records.js';
import { UpgradeWorld } from './upgrade-world.js';

const times = (count, act) => Array.from({ length: count }, () => act());
const isUpgraded = ({ machine }) =>
  machine?.consortium.current.protocol === PROTOCOL && machine.status().phase === 'normal';
const stableOf = ({ disk }) => readIntact(disk, KEYS.stable, 'CheckpointCertificate')?.sequence ?? 0;
const withholds = (liar) => (from, _to, message) => from === liar && (message.nodes || message.decision);

/** These hosts reach today's protocol by one handover each, with every acknowledged write once, and order again. */
function expectWholeUpgrade(world, hosts) {
  const { killChance } = world;
  world.pass(killChance > 0 ? 30_000 : 0, () => hosts.every(isUpgraded));
  world.killChance = 0;
  world.pass(120_000, () => hosts.every(isUpgraded));
  expect(
    hosts.map(({ machine }) => machine.status().trouble?.message).filter((message) => message?.includes('upgrading')),
  ).toEqual([]);
  const last = world.write();
  world.pass(30_000, () => hosts.every(({ machine }) => machine.state.get(Buffer.from(last))));
  for (const { machine, disk, name } of hosts) {
    const counts = [...world.acknowledged, last].map((key) => Number(machine.state.get(Buffer.from(key))));
    expect(counts).toEqual(counts.map(() => 1));
    expect(machine.consortium.handovers.at(-1).root).toEqual(hosts[0].machine.consortium.handovers.at(-1).root);
    expect([...disk.keys()].filter((key) => key.startsWith(KEYS.scratch))).toEqual([]);
    expect([...world.signed].filter(([place, votes]) => place.startsWith(`${name} `) && votes.size > 1)).toEqual([]);
  }
}

/** Each replica hears of no checkpoint after its own count of writes. */
function withCheckpointsAt(world, counts: number[], writes: number) {
  const keeps = (to, sequence) => sequence <= counts[world.names.indexOf(to.name)];
  world.loses = (_from, to, { checkpointVote, checkpoint }) => {
    const heard = checkpointVote ?? checkpoint;
    return heard && !keeps(to, heard.sequence);
  };
  times(writes, () => world.write());
  world.loses = () => false;
  expect(world.hosts.map(stableOf)).toEqual(counts);
}

describe('replicas of an earlier protocol', () => {
  test('order nothing, and say whom they wait for, until a quorum runs this release', () => {
    const world = new UpgradeWorld(1);
    times(6, () => world.write());
    const [first, second, third, fourth] = world.hosts;
    for (const host of [third, fourth]) world.stop(host);
    for (const host of [first, second]) world.upgrade(host);
    const refused = world.write();
    world.pass(180_000);
    const waiting = {
      phase: 'upgrading',
      executed: 4,
      trouble: { message: expect.stringMatching(/waits for r2, r3\.$/) },
    };
    expect(first.machine.status()).toMatchObject(waiting);
    expectWholeUpgrade(world, [first, second, world.upgrade(fourth)]);
    expect(first.machine.state.get(Buffer.from(refused))).toBeUndefined();
    expectWholeUpgrade(world, [first, world.upgrade(third)]);
  });

  test('upgrade from three different checkpoints, with the fourth replica gone for good', () => {
    const world = new UpgradeWorld(2);
    withCheckpointsAt(world, [4, 8, 12, 12], 14);
    world.stop(world.hosts[3]);
    expectWholeUpgrade(
      world,
      world.hosts.slice(0, 3).map((host) => world.upgrade(host)),
    );
  });

  test('keep their states when a liar shows a later checkpoint, and withholds it', () => {
    const world = new UpgradeWorld(3);
    withCheckpointsAt(world, [8, 4, 4, 4], 10);
    const [liar, ...correct] = world.hosts.map((host) => world.upgrade(host));
    world.loses = withholds(liar);
    expectWholeUpgrade(world, correct);
  });

  test('go on from a checkpoint that only a liar had, if it falls silent once they have agreed on it', () => {
    const world = new UpgradeWorld(4);
    withCheckpointsAt(world, [8, 4, 4, 4], 10);
    const [liar, ...correct] = world.hosts.map((host) => world.upgrade(host));
    const hasAgreed = () => correct.some(({ disk }) => disk.has(`${KEYS.upgrade(0)}closing`));
    // Only the liar hears that a quorum holds its closing, so that is the one.
    world.loses = (from, to, { upgrade }) =>
      (from === liar && hasAgreed()) || (to !== liar && from !== liar && upgrade?.holds.length > 0);
    expectWholeUpgrade(world, correct);
    expect(correct[0].machine.state.get(Buffer.from('only before {"add":"key 7","pad":400}'))).toBeDefined();
  });

  test('keep a write that one correct replica alone had prepared, though a liar denies it', () => {
    const world = new UpgradeWorld(5);
    times(5, () => world.write());
    const [liar, knows, gone, unaware] = world.hosts;
    const forgetful = new Map(liar.disk);
    world.loses = (_from, to, { vote }) => to === unaware || (to === knows && vote?.commit);
    const key = world.write();
    expect(world.acknowledged).toContain(key);
    world.loses = () => false;
    world.stop(gone);
    world.upgrade(Object.assign(liar, { disk: forgetful }));
    expectWholeUpgrade(
      world,
      [knows, unaware].map((host) => world.upgrade(host)),
    );
  });

  test('wait for a replica with its old data, rather than take the word of one that lost it', () => {
    const world = new UpgradeWorld(6);
    times(6, () => world.write());
    const [wiped, late, ...others] = world.hosts;
    world.stop(late);
    for (const host of [Object.assign(wiped, { disk: new Map() }), ...others]) world.upgrade(host);
    world.pass(20_000);
    expect(others[0].machine.status().trouble.message).toMatch(/waits for r0, r1\.$/);
    expectWholeUpgrade(world, [world.upgrade(late), wiped, ...others]);
  });

  test('upgrade though none of them has ever run', () => {
    const world = new UpgradeWorld(7);
    expectWholeUpgrade(
      world,
      world.hosts.map((host) => world.upgrade(Object.assign(host, { disk: new Map() }))),
    );
  });

  test('cannot go back to the earlier release, whose store format is lower', () => {
    const world = new UpgradeWorld(8);
    const [host] = world.hosts;
    host.disk.set(KEYS.header, headerOf(1, host));
    world.upgrade(host);
    world.pass(100);
    expect(readIntact(host.disk, KEYS.header, 'StoreHeader').format).toBe(3);
    host.disk.set(KEYS.header, headerOf(4, host));
    expect(() => world.upgrade(host)).toThrow(/format 4 .* upgrade Unalike/);
  });
});

const headerOf = (format, { machine }) => packRecord('StoreHeader', { format, consortium: machine.consortium.id });

describe('a log that ends by enacting a roster', () => {
  /** Only these replicas hear that the earlier release signed the handover. */
  function enacting(seed, told: string[]) {
    const world = new UpgradeWorld(seed);
    times(5, () => world.write());
    world.loses = (_from, to, { checkpointVote, handovers }) =>
      (checkpointVote || handovers) && !told.includes(to.name);
    world.enactRoster();
    world.loses = () => false;
    expect(world.hosts.filter(({ machine }) => machine.consortium.current.epoch === 1).map(({ name }) => name)).toEqual(
      told,
    );
    return world;
  }

  function expectBothHandovers(world, hosts) {
    expectWholeUpgrade(world, hosts);
    expect(hosts[0].machine.consortium.rosters.map(({ protocol }) => protocol)).toEqual([2, 2, PROTOCOL]);
  }

  test.each([[[]], [['r0']], [['r0', 'r1']]])('gets that handover first, where %j had it and r3 is gone', (told) => {
    const world = enacting(9, told);
    world.stop(world.hosts[3]);
    expectBothHandovers(
      world,
      world.hosts.slice(0, 3).map((host) => world.upgrade(host)),
    );
  });

  test('loses nothing where only a liar had the handover, and withholds its state', () => {
    const world = enacting(10, ['r0']);
    const [liar, ...correct] = world.hosts.map((host) => world.upgrade(host));
    world.loses = withholds(liar);
    expectBothHandovers(world, correct);
  });

  test("goes on where one replica has the earlier release's handover, and the others have signed another", () => {
    const world = enacting(11, ['r0']);
    const [late, ...others] = world.hosts;
    world.stop(late);
    for (const host of others) world.upgrade(host);
    world.pass(60_000, () => others.every(({ machine }) => machine.consortium.current.epoch === 1));
    world.stop(others.pop());
    world.upgrade(late);
    expect(late.machine.root).not.toEqual(others[0].machine.root);
    expectBothHandovers(world, [late, ...others]);
  });
});

/** What the f faulty replicas do. Each gets a replica's host, and an early copy of its disk. */
const FAULTS = {
  'is gone for good': (world, host) => world.stop(host),
  'has lost its store': (world, host) => world.upgrade(Object.assign(host, { disk: new Map() })),
  'denies its last votes': (world, host, early) => world.upgrade(Object.assign(host, { disk: early })),
  'withholds its state and batches': (world, host) => world.upgrade(Object.assign(host, { withholds: true })),
  'tells two histories': (world, host, early) => {
    const some = world.random.some(world.names, 0.5);
    world.upgrade(Object.assign(host, { hears: (name) => some.includes(name) }));
    world.upgrade({ name: host.name, disk: early, hears: (name) => !some.includes(name) });
  },
};

const SEEDS = Number(process.env.UPGRADE_SEEDS ?? 40);

test(`${SEEDS} seeds of uneven logs, late starts, kills, loss and faulty replicas all upgrade whole`, {
  timeout: 0,
}, () => {
  const reached = new Set();
  for (let seed = 0; seed < SEEDS; seed++) {
    const world = new UpgradeWorld(seed, seed % 5 === 4 ? 7 : 4);
    const { random } = world;
    const [faulty, correct] = ((hosts) => [hosts.splice(0, world.faults), hosts])(random.shuffled(world.hosts));
    const lossy = (chance) => world.hosts.map(() => random.pick([0, chance]));
    times(random.between(0, 6), () => world.write());
    const early = faulty.map(({ disk }) => new Map(disk));
    const [deaf, uncertain] = [lossy(0.3), lossy(0.9)];
    world.loses = (_from, to, { checkpointVote, checkpoint, handovers }) =>
      random.chance((checkpointVote || checkpoint || handovers ? uncertain : deaf)[world.names.indexOf(to.name)]);
    for (let left = random.between(0, 20); left > 0; left--) {
      world.write();
      world.pass(random.pick([0, 100, 300]));
    }
    if (random.chance(0.2)) world.enactRoster();
    if (new Set(correct.map(stableOf)).size > 1) reached.add('uneven checkpoints');
    if (new Set(correct.map(({ machine }) => machine.status().executed)).size > 1) reached.add('uneven logs');

    const loss = random.pick([0, 0.1]);
    world.loses = (from, to, message) =>
      random.chance(loss) ||
      (from.withholds && (message.nodes || message.decision)) ||
      from.hears?.(to.name) === false ||
      to.hears?.(from.name) === false;
    world.killChance = random.pick([0, 0.15]);
    // Some operators stop at once, and others leave the earlier release running until they upgrade.
    for (const host of random.some(world.hosts, 0.7)) world.stop(host);
    for (const host of random.shuffled(world.hosts)) {
      const fault = faulty.includes(host) && random.pick(Object.keys(FAULTS));
      if (fault) FAULTS[fault](world, host, early[faulty.indexOf(host)]);
      else world.upgrade(host);
      reached.add(fault);
      world.pass(random.pick([0, 500, 5000]));
    }
    try {
      expectWholeUpgrade(world, correct);
    } catch (cause) {
      throw new Error(`Seed ${seed} failed.`, { cause });
    }
    if (world.kills > 0) reached.add('kills');
  }
  expect(
    [...Object.keys(FAULTS), 'uneven checkpoints', 'uneven logs', 'kills'].filter((what) => !reached.has(what)),
  ).toEqual([]);
});
