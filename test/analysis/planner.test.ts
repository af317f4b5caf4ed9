import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { logMissChance, matchChance } from '../../src/analysis/detection.js';
import { loadLatencyModel, predictSeconds } from '../../src/analysis/latency-model.js';
import { limitsOf } from '../../src/analysis/plan-report.js';
import { bestPlan } from '../../src/analysis/planner.js';
import { sizerForTimeGoal } from '../../src/analysis/time-goal.js';
import { published } from './published.js';

describe('the planner', () => {
  test('follows the published detection curve', () => {
    for (const [size, chance] of published.matchChanceByClusterSize) {
      expect(Math.abs(matchChance(size) - chance)).toBeLessThan(0.001);
    }
  });

  test('gives 59 of the 60 published plans, and in the other a plan that misses less', () => {
    const differing = published.plansAt26Sites.flatMap((cell) => {
      const plan = bestPlan(limitsOf({ ...cell, sites: 26, model: loadLatencyModel(cell.model) }), cell.seconds);
      const ours = [plan?.setSize ?? null, plan?.responders ?? null];
      return ours[0] === cell.setSize && ours[1] === cell.responders ? [] : [{ ...cell, ours }];
    });
    expect(published.plansAt26Sites).toHaveLength(60);
    expect(differing).toEqual([
      { model: 'paper-tor', honey: 4, seconds: 1.68, setSize: 5, responders: 26, ours: [10, 22] },
    ]);
    expect(logMissChance(2, 22)).toBeLessThan(logMissChance(1, 26));
  });

  test('is beaten by no choice that meets the goal', () => {
    const cost = (max) => fc.integer({ min: 0, max }).map((micros) => micros / 1e6);
    const model = fc.record({
      base: cost(50_000),
      perDigest: cost(3000),
      perResponder: cost(5000),
      perDigestAndResponder: cost(100),
    });
    const limits = fc.record({
      model,
      honey: fc.nat(12),
      maxSetSize: fc.integer({ min: 1, max: 128 }),
      minResponders: fc.integer({ min: 1, max: 8 }),
      maxResponders: fc.integer({ min: 8, max: 64 }),
    });
    const property = fc.property(limits, cost(300_000), (given, goal) => {
      const misses: number[] = [];
      for (let size = given.honey + 1; size <= given.maxSetSize; size += given.honey + 1) {
        for (let responders = given.minResponders; responders <= given.maxResponders; responders++) {
          if (predictSeconds(given.model, size, responders) > goal + 1e-9) continue;
          misses.push(logMissChance(size / (given.honey + 1), responders));
        }
      }
      const plan = bestPlan(given, goal);
      expect(plan ? logMissChance(plan.clusterSize, plan.responders) : Infinity).toBe(Math.min(...misses));
    });
    fc.assert(property, { seed: 10, numRuns: 300 });
  });
});

describe("a site's time goal", () => {
  const policy = { maxResponders: 64, maxSetSize: 128 };
  const sizer = (seconds) => sizerForTimeGoal({ seconds, model: 'paper-direct', honey: 4, storedSetSize: 40 });

  test('stays within the stored set and the policy', () => {
    expect(sizer(10)({ policy })).toEqual({ setSize: 40, responders: 64 });
    expect(sizer(10)({ policy: { maxResponders: 12, maxSetSize: 19 } })).toEqual({ setSize: 15, responders: 12 });
  });

  test('spends no time on responders that the consortium does not have', () => {
    expect(sizer(0.06)({ policy })).toEqual({ setSize: 5, responders: 37 });
    expect(sizer(0.06)({ policy, otherSites: 2 })).toEqual({ setSize: 20, responders: 8 });
  });

  test('is refused, with the time that would do, when 8 responders are too slow', () => {
    expect(() => sizer(0.026)({ policy })).toThrow(
      expect.objectContaining({ code: 'invalid-config', message: expect.stringContaining('takes 0.027 s') }),
    );
    expect(sizer(0.027)({ policy })).toEqual({ setSize: 5, responders: 8 });
  });

  test('is refused when the policy leaves no room for the honey passwords', () => {
    expect(() => sizer(10)({ policy: { ...policy, maxSetSize: 4 } })).toThrow('need a set size of 5');
  });
});
