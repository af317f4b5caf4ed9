import { describe, expect, test } from 'vitest';
import { extendConsortium } from '../../src/protocol/consortium.js';
import { KEYS } from '../../src/replica/consensus/records.js';
import { verify } from '../simulator/world/parties.js';
import { all, LoneReplica, receivers, votesIn } from './lone-replica.js';
import {
  A,
  batchOf,
  CONSORTIUM,
  checkpointVote,
  decision,
  handover,
  newView,
  nextRoster,
  prePrepare,
  ROOT,
  request,
  START,
  signedUnder,
} from './signed-messages.js';

const WITHOUT_R3 = ['r0', 'r1', 'r2', 'r4'];
const epochOf = (replica) => replica.machine.consortium.current.epoch;
const chain = (firstEpoch, ...handovers) => ({ handovers: { firstEpoch, handovers } });
const ending = (roster = nextRoster()) => request({ roster: roster.toString('hex') });
const votes = (replica, signers, fields) =>
  signers.flatMap((signer) => replica.hear(`r${signer}`, { checkpointVote: checkpointVote(signer, fields) }));

/** The replica executes the end of its epoch, and learns that a quorum did. */
function handOver(replica, names = undefined) {
  const end = replica.endEpoch(replica.signed.nextRoster(names));
  return replica.hear('r0', chain(epochOf(replica) + 1, replica.signed.handover(end)));
}

/** Two handovers in a row, to states that nobody has. */
const FIRST = handover({ sequence: 5, root: ROOT, roster: nextRoster(WITHOUT_R3) });
const AFTER_FIRST = extendConsortium(CONSORTIUM, FIRST, verify);
const SECOND = signedUnder(AFTER_FIRST).handover({
  sequence: 9,
  root: ROOT,
  roster: signedUnder(AFTER_FIRST).nextRoster(),
});

describe('the end of an epoch', () => {
  test('stops execution at the request that ends it, and leaves the rest to the next epoch', () => {
    const replica = new LoneReplica();
    const requests = [request(), ending(), request()];
    replica.submit(...requests);
    replica.hear('r0', { decision: decision(A, 2) }, { decision: decision(batchOf(requests), 1) });
    expect([replica.status.executed, replica.answers]).toEqual([1, ['1', 'ended', undefined]]);
    votes(replica, [0, 2], replica.reached);
    expect([epochOf(replica), replica.status.executed]).toEqual([1, 1]);
    replica.decide(batchOf(requests.slice(2)));
    expect(replica.answers[2]).toBe('2');
  });

  test('takes a quorum of votes for the same roster', () => {
    const replica = new LoneReplica();
    const end = replica.endEpoch();
    votes(replica, [0], end);
    votes(replica, [2], { ...end, roster: nextRoster(WITHOUT_R3) });
    expect(epochOf(replica)).toBe(0);
    votes(replica, [3], end);
    expect([epochOf(replica), replica.effectsOf('consortium').length]).toEqual([1, 1]);
  });

  test('is not acted on before the replica has executed that far', () => {
    const [ahead, replica] = [new LoneReplica('r0'), new LoneReplica()];
    const last = batchOf([ending()]);
    ahead.decide(last);
    votes(replica, [0, 2, 3], ahead.reached);
    expect(epochOf(replica)).toBe(0);
    replica.decide(last);
    expect([epochOf(replica), replica.incidents('state-transfer')]).toEqual([1, []]);
  });

  test("keeps one vote of each peer on it, beside that peer's votes on checkpoints", () => {
    const epochAfter = (other) => {
      const replica = new LoneReplica();
      const end = replica.endEpoch();
      votes(replica, [0], end);
      votes(replica, [0], { sequence: 4, root: ROOT, ...other });
      votes(replica, [2], end);
      return epochOf(replica);
    };
    expect([epochAfter({}), epochAfter({ roster: nextRoster() })]).toEqual([1, 0]);

    const replica = new LoneReplica();
    replica.decideThrough(4);
    votes(replica, [0], replica.reached);
    votes(replica, [0], { sequence: 5, root: ROOT, roster: nextRoster() });
    votes(replica, [2], replica.reached);
    expect(replica.status.checkpoint).toBe(4);
  });

  test('starts the next in view 0 with an empty log, at the next sequence number, also after a restart', () => {
    const replica = new LoneReplica();
    replica.hear('r2', { newView: newView(2) }, { prePrepare: prePrepare(A, 2, 2) }, { decision: decision(A, 3) });
    expect(all('progress', handOver(replica))).toMatchObject([{ view: 0, asking: true }]);
    expect([...replica.disk.keys()].filter((key) => /^o[lbcv]/.test(key))).toEqual([]);
    replica.start();
    const sent = replica.hear('r0', { prePrepare: replica.signed.prePrepare(A, 2) });
    expect([epochOf(replica), replica.machine.time, votesIn(sent)]).toEqual([1, START, ['prepare 2']]);
  });

  test('makes the votes of the old one worthless', () => {
    const replica = new LoneReplica();
    handOver(replica);
    const current = { prePrepare: replica.signed.prePrepare(A, 2) };
    const sent = replica.hear(
      'r0',
      { prePrepare: prePrepare(A, 2) },
      { ...current, epoch: 0 },
      { ...current, epoch: 2 },
    );
    replica.hear('r0', { decision: decision(A, 2) });
    expect([sent, replica.status.executed]).toEqual([[], 1]);
  });

  test('refuses the waiting requests of a member that it removes', () => {
    const replica = new LoneReplica();
    replica.submit(request({ add: 'a' }, 'r3'), request());
    handOver(replica, WITHOUT_R3);
    expect(replica.answers).toEqual([expect.stringMatching(/^unauthorized/), undefined]);
  });

  test('lets the new primary propose what waited at once', () => {
    const primary = new LoneReplica('r0');
    primary.submit(request());
    expect(votesIn(votes(primary, [1, 2], primary.endEpoch()))).toEqual(['pre-prepare 2']);
  });
});

describe('a chain of handovers', () => {
  test.each([
    ['continues the known one', chain(1, FIRST, SECOND), 2],
    ['has a link that too few signed', chain(1, FIRST, { ...SECOND, signatures: SECOND.signatures.slice(1) }), 1],
    ['has a false link before a true one', chain(1, { ...FIRST, sequence: 6 }, FIRST), 0],
    ['leaves a gap', chain(2, FIRST), 0],
    ['is empty', chain(1), 0],
  ])('that %s is followed as far as it is genuine', (_what, message, epoch) => {
    const replica = new LoneReplica();
    replica.hear('r0', message);
    expect([epochOf(replica), replica.effectsOf('consortium').length]).toEqual([epoch, Math.min(epoch, 1)]);
    replica.start();
    expect(epochOf(replica)).toBe(epoch);
  });

  test('may begin with links that are known', () => {
    const replica = new LoneReplica();
    replica.hear('r0', chain(1, FIRST), chain(1, FIRST, SECOND));
    expect(replica.status).toMatchObject({ checkpoint: 9, phase: 'catching-up' });
  });

  test('is not taken from a site or a stranger', () => {
    const replica = new LoneReplica();
    for (const from of ['alpha', 'stranger']) replica.hear(from, chain(1, FIRST));
    expect(epochOf(replica)).toBe(0);
  });

  test('goes to a peer that reports from an earlier epoch, even a removed one', () => {
    const replica = new LoneReplica();
    replica.hear('r0', chain(1, FIRST, SECOND));
    const answer = (from, message) => all('handovers', replica.hear(from, message));
    expect(answer('r3', { epoch: 0, progress: {} })).toMatchObject([{ firstEpoch: 1, handovers: [FIRST, SECOND] }]);
    expect(answer('r2', { epoch: 1, progress: {} })).toMatchObject([{ firstEpoch: 2, handovers: [SECOND] }]);
    expect(replica.hear('r2', { epoch: 1, fetchDecisions: {} })).toEqual([]);
  });

  test.each([
    [{ epoch: 1, progress: {} }, ['progress']],
    [{ epoch: 1, fetchNodes: {} }, ['nodes', 'progress']],
    [{ epoch: 0, fetchNodes: {} }, ['nodes']],
    [{ epoch: 1, fetchDecisions: {} }, []],
  ])('is asked for if a peer is ahead: %j gets %j', (message, kinds) => {
    expect(new LoneReplica().hear('r0', message).map(({ kind }) => kind)).toEqual(kinds);
  });

  test('in the consortium file must not contradict the store', () => {
    const replica = new LoneReplica();
    handOver(replica);
    expect(() => replica.start({ consortium: AFTER_FIRST })).toThrow('differ on epoch 1');
  });

  test.each([KEYS.handover(1), KEYS.stable])('stops a start if the record %s is damaged', (key) => {
    const replica = new LoneReplica();
    handOver(replica);
    replica.disk.set(key, replica.disk.get(key).subarray(1));
    expect(() => replica.start()).toThrow('The data folder is damaged');
  });
});

describe('a removed replica', () => {
  test('refuses what waits and what comes, falls silent, and still serves its state', () => {
    const replica = new LoneReplica('r3');
    replica.submit(request());
    handOver(replica, WITHOUT_R3);
    replica.submit(request());
    expect(replica.answers).toEqual(Array(2).fill('unavailable: This replica is not in the current roster.'));
    expect([replica.status.phase, replica.pass(3000), replica.incidents('not-admitted')]).toEqual(['retired', [], []]);
    const fetchNodes = { nodes: [{ path: '', hash: replica.machine.root }] };
    expect(all('nodes', replica.hear('r4', { fetchNodes }))[0].nodes).toHaveLength(1);
  });

  test('gets no state from the others, and has no say among them', () => {
    const replica = new LoneReplica();
    handOver(replica, WITHOUT_R3);
    const fetchNodes = { nodes: [{ path: '', hash: replica.machine.root }] };
    replica.hear('r2', { progress: { wish: 2 } });
    expect(replica.hear('r3', { fetchNodes }, { progress: { wish: 2, asking: true } })).toEqual([]);
    expect(replica.link('r3', 'connected')).toEqual([]);
  });
});

describe('a replica that no known roster has', () => {
  test('says so, and asks once a second', () => {
    const replica = new LoneReplica('r4');
    expect([replica.status.phase, replica.incidents('not-admitted').length]).toEqual(['catching-up', 1]);
    expect(replica.timesOf(3000, (sent) => sent.length)).toEqual([1000, 2000, 3000]);
  });

  test('asks for more after each page of handovers that does not admit it', () => {
    const replica = new LoneReplica('r5');
    expect(receivers('progress', replica.hear('r0', chain(1, FIRST)))).toEqual(['r0']);
    expect(replica.hear('r0', chain(1, FIRST))).toEqual([]);
  });

  test('joins when one does, and fetches the state from outgoing replicas too, but never from itself', () => {
    const replica = new LoneReplica('r4', { fresh: false });
    expect(receivers('progress', replica.hear('r0', chain(1, FIRST)))).toEqual(['r0,r1,r2']);
    expect(replica.status.phase).toBe('recovering');
    expect(receivers('fetchNodes', replica.pass(5000))).toEqual(['r0', 'r1', 'r2', 'r3', 'r0']);
  });
});

test('a failure of the verifier is not mistaken for a false handover', () => {
  let failures = 1;
  const failing = (...args) => {
    if (failures-- > 0) throw new Error('Out of memory.');
    return verify(...args);
  };
  expect(() => new LoneReplica('r1', { verify: failing }).hear('r0', chain(1, FIRST))).toThrow('Out of memory.');
});

test('a message under its own key, or a link to a site, is not taken for a peer', () => {
  const replica = new LoneReplica();
  const sent = [...replica.hear('r1', { progress: { asking: true } }), ...replica.link('alpha', 'connected')];
  expect(sent).toEqual([]);
});
