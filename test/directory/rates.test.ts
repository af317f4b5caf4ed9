import { describe, expect, test } from 'vitest';
import { hash } from '../../src/crypto/hash.js';
import { HOUR_MS } from '../../src/replica/directory/account-history.js';
import { takeToken } from '../../src/replica/directory/rate.js';
import { account, frozenDirectory } from './frozen-directory.js';

describe('a bucket of two tokens a second', () => {
  const takenAt = (times: number[], count = 2) => {
    const { state } = frozenDirectory();
    return times.map((time) => takeToken({ state, time }, 'bucket', count, 1000));
  };

  test('gives both at once, and the next after exactly half a second', () => {
    expect(takenAt([5000, 5000, 5000, 5499, 5500, 5500])).toEqual([true, true, false, false, true, false]);
  });

  test('saves up no more than two', () => {
    expect(takenAt([5000, 9000, 9000, 9000])).toEqual([true, true, true, false]);
  });

  test('is full again when a restore sets the time back', () => {
    expect(takenAt([5000, 5000, 1000, 1000, 1000])).toEqual([true, true, true, true, false]);
  });
});

test('a request counts against its account for exactly an hour', () => {
  const world = frozenDirectory({ policy: { consentsPerHour: 1 } });
  const refusals = [0, HOUR_MS - 1, HOUR_MS].map((skewMs) => {
    world.skewMs = skewMs;
    return world.refusal(world.sites[0], {
      requestConsent: { account, code: '123456', nonce: hash('nonce', world.skewMs) },
    });
  });
  expect(refusals).toEqual([undefined, 'site-asks-account-often', undefined]);
});

test("an account's limit is met exactly, and spares a site's first request", () => {
  const world = frozenDirectory({ policy: { accountConsentsPerHour: 2 } });
  const refusals = [0, 0, 0, 1, 1].map((site) => {
    world.skewMs++;
    return world.refusal(world.sites[site], {
      requestConsent: { account, code: '123456', nonce: hash('nonce', world.skewMs) },
    });
  });
  expect(refusals).toEqual([undefined, undefined, 'account-asked-often', undefined, 'account-asked-often']);
});
