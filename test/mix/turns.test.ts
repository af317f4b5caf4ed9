import { describe, expect, test, vi } from 'vitest';
import { queries } from '../../src/replica/directory/tables.js';
import { Mix } from '../../src/replica/mix/mix.js';
import { MAX_SEARCHES_PER_PEER } from '../../src/replica/mix/searches.js';
import { identityOf } from '../support/ideal-directory.js';
import { curvelessWorld, never, REQUESTER } from './curveless-world.js';

describe('a step', () => {
  test('is done until the admission expires', async () => {
    const { mix, call, admitted } = curvelessWorld();
    vi.setSystemTime(admitted.expiresAt);
    expect(await mix.step('peer', 'certify', call)).toMatchObject({ replica: 0 });
    vi.advanceTimersByTime(1);
    await expect(mix.step('peer', 'certify', call)).rejects.toThrow('has expired');
  });

  test('is refused at once for an id of the wrong length', async () => {
    const { mix, call } = curvelessWorld();
    await expect(mix.step('peer', 'certify', { ...call, queryId: Buffer.alloc(33) })).rejects.toThrow('32 bytes');
  });

  test("is refused by a replica outside the admission's roster", async () => {
    const { host, replicas, call } = curvelessWorld();
    const newcomer = new Mix({ ...host, identity: identityOf('newcomer') }, replicas[0].keys);
    await expect(newcomer.step('peer', 'certify', call)).rejects.toThrow('no part in it');
  });

  test.each([{ query: null }, { admission: Buffer.of(0xff) }])(
    'is refused where the stored record is damaged: %j',
    async (damage) => {
      const { mix, call, directory, queryId } = curvelessWorld();
      queries.put(directory.state, queryId, { ...directory.query(queryId), ...damage });
      await expect(mix.step('peer', 'certify', call)).rejects.toMatchObject({ code: 'unavailable' });
    },
  );

  test('is done four times for one query and peer, whatever other peers ask', async () => {
    const { mix, call } = curvelessWorld();
    for (const peer of ['one', 'other']) {
      for (const _ of [1, 2, 3, 4]) await mix.step(peer, 'certify', call);
      await expect(mix.step(peer, 'certify', call)).rejects.toMatchObject({ code: 'rate-limited' });
    }
  });

  test('that asks no responder goes on while its peer has the most searches open', async () => {
    const { mix, host, queryId, ask, placed, call } = curvelessWorld();
    host.askResponder.mockImplementation(never);
    const search = () => mix.step('peer', 'endorse', { queryId, answers: [], ask });
    for (let open = 0; open < MAX_SEARCHES_PER_PEER; open++) search().catch(() => {});
    await expect(search()).rejects.toMatchObject({ code: 'rate-limited' });
    const whole = { queryId, answers: [0, 1, 2].map((at) => placed(at)), ask: null };
    expect((await mix.step('peer', 'endorse', whole)).signature).toHaveLength(64);
    expect((await mix.step('peer', 'certify', call)).signature).toHaveLength(64);
  });
});

test("a run is refused to another site and for another query, even once the requester's is done", async () => {
  const { mix, call, query } = curvelessWorld();
  await mix.run(REQUESTER, call);
  await expect(mix.run({ role: 'site', name: 'site-1' }, call)).rejects.toMatchObject({ code: 'unauthorized' });
  for (const other of [null, { ...query, setSize: 3 }])
    await expect(mix.run(REQUESTER, { ...call, query: other })).rejects.toMatchObject({ code: 'invalid-argument' });
});

test('the mix is idle only with no run and no step open', async () => {
  const { mix, call } = curvelessWorld();
  for (const begin of [() => mix.step('peer', 'certify', call), () => mix.run(REQUESTER, call)]) {
    const open = begin();
    expect(mix.idle).toBe(false);
    await open;
    expect(mix.idle).toBe(true);
  }
});
