import { execFile } from 'node:child_process';
import { availableParallelism } from 'node:os';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { expect, onTestFinished, test, vi } from 'vitest';
import { hex } from '../../src/crypto/bytes.js';
import { auditQuery } from '../../src/crypto/polynomial-test.js';
import { planShuffle } from '../../src/crypto/shuffle-plan.js';
import { verifyShuffle } from '../../src/crypto/shuffle-proof.js';
import { acquireCurvePool, MAX_TASKS_PER_THREAD } from '../../src/curve-pool/pool.js';
import { packagePath } from '../../src/runtime/package-path.js';
import { seededRandom } from './seeded-random.js';
import { ask, FORM_CONTEXT, gather, generateKey, verdicts } from './staged-check.js';

vi.mock('../../src/crypto/shuffle-plan.js', { spy: true });

const random = seededRandom('pool');
const key = generateKey(random);
const digest = random(32);
const asked = ask(random, key, digest, 2);

const claim = { ...asked, context: FORM_CONTEXT, proof: asked.formProof };

function hold() {
  const pool = acquireCurvePool();
  onTestFinished(() => pool.release());
  return pool;
}

test('a task gives what the function gives, with Buffers for bytes', async () => {
  const pool = hold();
  expect(await pool.run('auditQuery', { seed: digest, setSize: 2 })).toStrictEqual(auditQuery(digest, 2));
  const { sealed } = await pool.run('sealAnswer', { ...asked, responderKey: digest, digests: [digest] });
  expect(verdicts(key, asked, sealed)).toEqual([true]);
});

test('a task that is refused or throws leaves the pool working', async () => {
  const pool = hold();
  const query = { ...asked.query, setSize: 2 ** 32 - 1 };
  expect(await pool.run('sealAnswer', { ...asked, query, responderKey: digest, digests: [] })).toBeUndefined();
  await expect(pool.run('auditQuery', { seed: digest, setSize: 0 })).rejects.toThrow('set size');
  expect(await pool.run('verifyQuery', claim)).toBe(true);
});

test('work past the limit is refused at once, and the rest is done', async () => {
  const [pool, limit] = [hold(), MAX_TASKS_PER_THREAD * availableParallelism()];
  const results = await Promise.allSettled(Array.from({ length: 4 * limit }, () => pool.run('verifyQuery', claim)));
  const outcomes = results.map((result) => result.value ?? result.reason.code);
  expect(outcomes).toEqual([...Array(limit).fill(true), ...Array(3 * limit).fill('rate-limited')]);
  expect(await pool.run('verifyQuery', claim)).toBe(true);
});

test('the threads last until the last holder lets go, and can start again', async () => {
  const [first, second] = [hold(), hold()];
  await first.release();
  await first.release();
  await expect(first.run('verifyQuery', claim)).rejects.toMatchObject({ code: 'closed' });
  expect(await second.run('verifyQuery', claim)).toBe(true);

  const cutShort = second.run('bloomAudit', { seed: digest, setSize: 128 }).catch((error) => error.code);
  await second.release();
  expect(await cutShort).toBe('closed');
  expect(await hold().run('verifyQuery', claim)).toBe(true);
});

test.each([
  ['after work', 'await pool.run("auditQuery", { seed: Buffer.alloc(32), setSize: 1 });'],
  ['while its thread is still starting', ''],
])('a process that releases the pool %s ends by itself', async (_, work) => {
  const module = JSON.stringify(pathToFileURL(packagePath('dist/src/curve-pool/pool.js')));
  const script = `const pool = (await import(${module})).acquireCurvePool(); ${work} await pool.release(); console.log("released");`;
  const { stdout } = await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script]);
  expect(stdout).toBe('released\n');
});

test('an idle worker plans its next shuffle, and uses each plan once', async () => {
  vi.useFakeTimers();
  onTestFinished(() => vi.useRealTimers());
  const { default: runTask } = await import('../../src/curve-pool/worker.js');
  const commitments = new Set();
  function plansMadeToShuffle(length) {
    const { list } = gather(random, asked, Array(length).fill([]));
    planShuffle.mockClear();
    const shuffled = runTask({ name: 'shuffle', argument: { ...asked, list } });
    expect(verifyShuffle({ ...asked, input: list, output: shuffled.list, proof: shuffled.proof })).toBe(true);
    commitments.add(hex(shuffled.proof.subarray(0, 32)));
    return planShuffle.mock.calls.length;
  }

  expect(plansMadeToShuffle(3)).toBe(1);
  vi.runAllTimers();
  expect([plansMadeToShuffle(3), plansMadeToShuffle(3)]).toEqual([0, 1]);
  vi.runAllTimers();
  expect(plansMadeToShuffle(4)).toBe(1);
  vi.runAllTimers();
  expect(plansMadeToShuffle(4)).toBe(0);
  expect(commitments.size).toBe(5);
});
