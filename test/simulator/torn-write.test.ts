import { mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { Level } from 'level';
import { expect, onTestFinished, test } from 'vitest';
import { LEVEL_OPTIONS, writeChanges } from '../../src/replica/ordering/level-store.js';
import { interruptedWrite } from './scenarios/lost-writes.js';

async function recordsIn(folder) {
  const db = new Level<string, Buffer>(folder, { valueEncoding: 'buffer' });
  const records = new Map(await db.iterator().all());
  await db.close();
  return records;
}

// The simulated disk assumes this of the real one.
test("a write cut at any byte of LevelDB's log vanishes whole, and the replica contradicts no vote", async () => {
  const root = mkdtempSync(join(tmpdir(), 'unalike-torn-'));
  onTestFinished(() => rmSync(root, { recursive: true }));
  const { disk } = interruptedWrite().r1;
  const db = new Level<Buffer, Buffer>(join(root, 'whole'), LEVEL_OPTIONS);
  await db.open();
  await writeChanges(db, disk.records);
  const log = readdirSync(db.location).find((name) => name.endsWith('.log'));
  const synced = statSync(join(db.location, log)).size;
  await writeChanges(db, disk.unsynced);
  await db.close();
  const files = new Map(readdirSync(db.location).map((name) => [name, readFileSync(join(db.location, name))]));

  const reopenedWith = (length) => {
    const folder = join(root, String(length));
    mkdirSync(folder);
    for (const [name, bytes] of files)
      writeFileSync(join(folder, name), name === log ? bytes.subarray(0, length) : bytes);
    return recordsIn(folder);
  };
  const { length } = files.get(log);
  expect(length - synced).toBeGreaterThan(100);
  for (let kept = synced; kept < length; kept++) {
    expect(isDeepStrictEqual(await reopenedWith(kept), disk.records), `${kept - synced} bytes kept`).toBe(true);
  }
  const [torn, whole] = [await recordsIn(join(root, String(length - 1))), await reopenedWith(length)];
  disk.sync();
  expect(whole).toEqual(disk.records);

  for (const records of [torn, whole]) {
    const { r1, tempt } = interruptedWrite();
    r1.crash();
    r1.disk.records = records;
    tempt();
    expect(r1.incidents).not.toContain('recovered');
  }
});
