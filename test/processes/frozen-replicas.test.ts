import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { type KeyedCluster, keyedCluster } from '../support/keyed-cluster.js';
import { converged } from './client-load.js';

describe.each([
  { replicas: 4, frozen: 1 },
  { replicas: 7, frozen: 2 },
])('with $frozen of $replicas replicas under SIGSTOP', ({ replicas, frozen }) => {
  let world: KeyedCluster;
  beforeAll(async () => {
    world = await keyedCluster({ replicas, sites: 2 });
  });
  afterAll(() => world?.close());

  // The primary's successor is frozen with it, so that two views fail in a row.
  test.each([
    ['backups', 1],
    ['the primary first', 0],
  ])('checks give true verdicts and cost one query each: %s', async (_who, offset) => {
    const consents = await Promise.all([0, 1, 2].map((at) => world.consentFor(`maple-otter-drum-${at}`)));
    const first = world.names.indexOf(await world.primary()) + offset;
    const names = Array.from({ length: frozen }, (_, at) => world.names[(first + at) % replicas]);
    for (const name of names) world.signal(name, 'SIGSTOP');
    try {
      for (const [at, consent] of consents.entries()) {
        expect(await consent.check(`maple-otter-drum-${at}`)).toEqual({ verdict: 'reused', asked: 1, answered: 1 });
        expect(await consent.check('granite-heron-flute')).toEqual({ verdict: 'fresh', asked: 1, answered: 1 });
        expect((await consent.status()).queriesLeft).toBe(62);
      }
    } finally {
      for (const name of names) world.signal(name, 'SIGCONT');
    }
    await converged(world);
  });
});
