import { describe, expect, test } from 'vitest';
import { CrawlWatch } from '../../src/replica/consensus/crawl-watch.js';
import { DEFAULT_SETTINGS } from '../../src/replica/consensus/settings.js';
import { all, LoneReplica, NONCE, range, receivers, votesIn } from './lone-replica.js';
import { A, B, batchOf, checkpoint, newView, prePrepare, request, vote } from './signed-messages.js';

const untilSuspicion = (replica, limitMs = 6000) => replica.timeUntil(() => replica.told.suspects, limitMs);

/** r1, with a request that the primary does not order. */
function waiting(options = {}) {
  const replica = new LoneReplica('r1', options);
  replica.submit(request());
  return replica;
}

describe('leaving a view', () => {
  const position = (replica) => [replica.told.wish, replica.status.view];

  test.each([
    ['f peers suspect', [{ suspects: true }], [0, 0]],
    ['f peers wish', [{ wish: 7 }], [0, 0]],
    ['f+1 peers suspect', [{ suspects: true }, { suspects: true }], [1, 0]],
    ['one peer suspects and one wishes', [{ suspects: true }, { wish: 1 }], [1, 0]],
    ['f+1 peers wish', [{ wish: 3 }, { wish: 7 }], [3, 3]],
  ])('the wish and the view, if %s', (_what, reports, expected) => {
    const replica = new LoneReplica();
    for (const [index, progress] of reports.entries()) replica.hear(`r${index + 2}`, { progress });
    expect(position(replica)).toEqual(expected);
  });

  test('a replica that wishes goes on voting, and keeps its wish when its peers relent and when it restarts', () => {
    const replica = new LoneReplica();
    replica.hearFrom(['r2', 'r3'], { suspects: true });
    replica.hearFrom(['r2', 'r3'], {});
    replica.start();
    expect([position(replica), votesIn(replica.hear('r0', { prePrepare: prePrepare() }))]).toEqual([
      [1, 0],
      ['prepare 1'],
    ]);
  });

  test("its own suspicion counts with a peer's, and does not carry into the next view", () => {
    const replica = waiting();
    untilSuspicion(replica);
    replica.hear('r2', { progress: { suspects: true } });
    expect(position(replica)).toEqual([1, 0]);
    replica.enter(2);
    expect(replica.told).toMatchObject({ view: 2, suspects: false });
  });

  test.each([
    [4000, 1],
    [4100, 0],
  ])('a suspicion that was heard %i ms ago leads to the wish %i', (ms, wish) => {
    const replica = new LoneReplica();
    replica.hear('r2', { progress: { suspects: true } });
    replica.pass(ms);
    replica.hear('r3', { progress: { suspects: true } });
    expect(replica.told.wish).toBe(wish);
  });
});

describe('a request that waits', () => {
  test('is forwarded after 0.2 s, then twice a second, and every 4 s once that has not helped', () => {
    const times = waiting().timesOf(9000, (sent) => all('forward', sent).length);
    expect(times).toEqual([200, 700, 1200, 1700, 2200, 2700, 3200, 3700, 4200, 8200]);
  });

  test('goes to the primary alone until that is suspected, and then to all', () => {
    expect(receivers('forward', waiting().pass(2500))).toEqual(['r0', 'r0', 'r0', 'r0', 'r0,r2,r3']);
  });

  test('is not forwarded by a primary that does not suspect itself', () => {
    const primary = new LoneReplica('r0');
    primary.submit(request());
    expect(all('forward', primary.pass(1900))).toEqual([]);
  });

  test('makes a backup suspect the primary after 2 s, which it reports once and ends when the request runs', () => {
    const replica = new LoneReplica();
    const signed = request();
    replica.submit(signed);
    expect(untilSuspicion(replica)).toBe(2000);
    replica.pass(100);
    replica.decide(batchOf([signed]));
    replica.pass(100);
    expect([replica.told.suspects, replica.incidents('suspicion')]).toEqual([
      false,
      ['In view 0, a forwarded request has not run.'],
    ]);
  });

  test.each([
    ['the primary', 200, 'r0'],
    ['a backup', 2000, 'r2'],
  ])('while the link to %s is down leads to suspicion after %i ms', (_what, ms, peer) => {
    const replica = waiting();
    replica.link(peer, 'disconnected');
    expect(untilSuspicion(replica)).toBe(ms);
  });

  test.each([
    ['comes up', (replica) => replica.link('r0', 'connected')],
    ['carries a message', (replica) => replica.hear('r0', { vote: vote(0) })],
  ])('has its full time again once the link %s', (_what, mend) => {
    const replica = waiting();
    replica.link('r0', 'disconnected');
    mend(replica);
    expect(untilSuspicion(replica)).toBe(2000);
  });

  test.each([
    ['f peers are ahead', 2000, (replica) => replica.hearFrom(['r2'], { executed: 1 })],
    ['f+1 peers are level', 2000, (replica) => replica.hearFrom(['r2', 'r3'], { executed: 0 })],
    ['f+1 peers are ahead', undefined, (replica) => replica.hearFrom(['r2', 'r3'], { executed: 1 })],
    ['the replica fetches the state', undefined, (replica) => replica.hear('r2', { checkpoint: checkpoint(100) })],
    ['the epoch has ended', undefined, (replica) => replica.endEpoch()],
  ])('is blamed on the primary unless the delay is its own: %s', (_what, ms, arrange) => {
    const replica = waiting();
    arrange(replica);
    expect(untilSuspicion(replica, 3000)).toBe(ms);
  });

  test('is blamed on the primary by a replica that recovers only once that has its bound', () => {
    const [unanswered, bounded] = [waiting({ fresh: false }), waiting({ fresh: false })];
    bounded.hearFrom(bounded.peers, { echo: NONCE });
    expect([untilSuspicion(unanswered), untilSuspicion(bounded)]).toEqual([undefined, 2000]);
  });

  test('has its full time from when a new replica has found its peers', () => {
    const replica = waiting({ fresh: false });
    replica.pass(5000);
    replica.hearFrom(replica.peers, { echo: NONCE });
    expect(untilSuspicion(replica)).toBe(1900);
  });

  test("is not counted as late while the replica's own disk stalls", () => {
    const replica = waiting();
    replica.pass(500);
    replica.syncs = false;
    replica.decide();
    replica.pass(5000);
    replica.step({ kind: 'written' });
    expect(replica.incidents('suspicion')).toEqual([]);
  });

  test.each([
    ['alpha', 2, 3000],
    ['alpha', 1, 2000],
    ['r0', 2, 2000],
  ])("after a batch of %s's with %i requests leads to suspicion at %i ms", (client, count, ms) => {
    const replica = waiting({ settings: { batchRequests: 8, promptMs: 4000 } });
    replica.pass(1200);
    replica.decide(batchOf(range(1, count).map(() => request({ add: 'b' }, client))));
    expect(1200 + untilSuspicion(replica)).toBe(ms);
  });

  test('is timed afresh under a new primary', () => {
    const replica = waiting();
    replica.pass(1000);
    replica.hear('r2', { newView: newView(2) });
    expect(untilSuspicion(replica)).toBe(2000);
  });
});

test('with no request waiting, a link that is down makes nobody suspect', () => {
  const replica = new LoneReplica();
  replica.link('r0', 'disconnected');
  expect(untilSuspicion(replica)).toBeUndefined();
});

test.each([
  ['the primary', 0, 100],
  ['a backup', 2, undefined],
])('conflicting votes of %s lead to suspicion at once, or never', (_what, signer, ms) => {
  const replica = new LoneReplica();
  replica.hear('r3', ...[A, B].map(({ digest }) => ({ vote: vote(signer, { digest }) })));
  expect(untilSuspicion(replica)).toBe(ms);
});

describe('a new primary', () => {
  test('has 1.2 s to start its view, and half as much again for each view that failed, up to 4 s', () => {
    const replica = new LoneReplica();
    const patience = (view) => replica.enter(view) && untilSuspicion(replica);
    expect([2, 3, 4, 6, 7].map(patience)).toEqual([1200, 1800, 2700, 4000, 4000]);
    replica.decide();
    expect(patience(8)).toBe(1200);
  });

  test('has 0.2 s if its link is down', () => {
    const replica = new LoneReplica();
    replica.enter(2);
    replica.link('r2', 'disconnected');
    expect(untilSuspicion(replica)).toBe(200);
  });

  test('is not held to have been late while its view had not started', () => {
    const replica = waiting();
    replica.enter(2);
    replica.pass(3000);
    replica.hear('r2', { newView: newView(2) });
    expect(replica.pass(100) && replica.told.suspects).toBe(false);
  });
});

describe('a primary that is late again and again', () => {
  /** Has requests run after `ms` each, and returns how many ran before the primary was suspected. */
  function tolerated(replica, ms) {
    return range(0, 11).find(() => {
      const signed = request({ add: 'a' }, 'alpha', replica.now);
      replica.submit(signed);
      const suspected = untilSuspicion(replica, ms);
      replica.decide(batchOf([signed], replica.now));
      return suspected;
    });
  }

  test('is suspected though it meets every timeout, and one that is prompt is not', () => {
    expect([1300, 300].map((ms) => tolerated(new LoneReplica(), ms))).toEqual([2, undefined]);
  });

  test('leaves its successor a clean slate, and twice the allowance', () => {
    const replica = new LoneReplica();
    tolerated(replica, 1300);
    replica.hear('r2', { newView: newView(2) });
    replica.pass(100);
    expect([replica.told.suspects, tolerated(replica, 500)]).toEqual([false, undefined]);
  });
});

describe('the crawl watch', () => {
  const run = (watch, ticks, wait) => range(1, ticks).map(() => watch.tick(wait)) && watch;
  const fresh = () => new CrawlWatch(DEFAULT_SETTINGS);

  test.each([
    [20, 200, true],
    [19, 200, false],
    [1000, 199, false],
    [1000, undefined, false],
  ])('after %i ticks at a wait of %s ms says %s', (ticks, wait, crawling) => {
    expect(run(fresh(), ticks, wait).isCrawling).toBe(crawling);
  });

  test('forgives within half a minute, however long the primary was late', () => {
    const watch = run(fresh(), 1000, 200);
    expect([run(watch, 250, undefined).isCrawling, run(watch, 1, undefined).isCrawling]).toEqual([true, false]);
  });

  test.each([
    [9, true],
    [10, false],
  ])('after a view that was late for %i ticks, says of the same wait %s', (ticks, crawling) => {
    const watch = run(fresh(), ticks, 200);
    watch.viewEnded();
    expect(run(watch, 20, 200).isCrawling).toBe(crawling);
  });

  test.each([
    [5999, false],
    [6000, true],
  ])('%i ticks after it doubled its allowance, says of the old one %s', (ticks, crawling) => {
    const watch = run(fresh(), 20, 200);
    watch.viewEnded();
    expect(run(run(watch, ticks, undefined), 20, 200).isCrawling).toBe(crawling);
  });
});

describe('for a peer that has lost its store', () => {
  const lost = { fillTo: 4, suspects: true };

  /** Whether r1 suspects after these reports of r2 and r3. */
  function obliges(replica, second, third = {}) {
    replica.hear('r2', { progress: second });
    replica.hear('r3', { progress: third });
    replica.pass(100);
    return replica.told.suspects;
  }

  test.each([
    ['the primary', 'r0', 100],
    ['a backup', 'r2', undefined],
  ])('and is %s, the view is suspected at once, or never', (_what, peer, ms) => {
    const replica = new LoneReplica();
    replica.hear(peer, { progress: { fillTo: 4 } });
    expect(untilSuspicion(replica)).toBe(ms);
  });

  test.each([
    ['it suspects, and another peer wishes', lost, { wish: 1 }, true],
    ['it suspects, and this replica wishes', lost, { suspects: true }, true],
    ['it does not suspect', { fillTo: 4 }, { wish: 1 }, false],
    ['it has no bound to reach', { suspects: true }, { wish: 1 }, false],
    ['nobody wishes', lost, {}, false],
    ['it alone wishes', { ...lost, wish: 1 }, {}, false],
  ])('a replica joins in or not if %s', (_what, second, third, expected) => {
    expect(obliges(new LoneReplica(), second, third)).toBe(expected);
  });

  test('a replica joins in though the peer is in an earlier view, whose suspicion alone adds nothing', () => {
    const replica = new LoneReplica();
    replica.hear('r2', { newView: newView(4) });
    expect(obliges(replica, lost, { view: 4, wish: 5 })).toBe(true);
  });

  test.each([
    [599_900, false],
    [600_000, true],
  ])('a replica that has joined in for one view does so in another %i ms later: %s', (ms, expected) => {
    const replica = new LoneReplica('r1', { settings: { heartbeatMs: 10 ** 6 } });
    expect([obliges(replica, lost, { wish: 1 }), obliges(replica, lost, { wish: 1 })]).toEqual([true, true]);
    replica.hearFrom(['r2', 'r3'], {});
    replica.hear('r2', { newView: newView(4) });
    replica.pass(ms - 200);
    expect(obliges(replica, { ...lost, view: 4 }, { view: 4, wish: 5 })).toBe(expected);
  });
});
