import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { PATIENTLY, scratchFolder, startUnalike, succeeds } from './command-line.js';
import { processesIn } from './process-table.js';

const SCREEN = { lines: 30, columns: 80 };

test('the demo tells the whole story in a screenful, and leaves nothing behind', async () => {
  const TMPDIR = scratchFolder();
  const story = await succeeds(['demo'], { env: { TMPDIR } });
  expect(story).toMatch(/Mail from.*Mail from.*3 of 3 sites answered: reused.*3 of 3 sites answered: fresh/s);
  const lines = story.trimEnd().split('\n');
  expect(lines.length).toBeLessThanOrEqual(SCREEN.lines);
  expect(lines.filter((line) => line.length > SCREEN.columns)).toEqual([]);
  expect([...readdirSync(TMPDIR), ...processesIn(TMPDIR)]).toEqual([]);
});

test('the demo leaves nothing behind on Ctrl-C', async () => {
  const TMPDIR = scratchFolder();
  const demo = startUnalike(['demo'], { env: { TMPDIR } });
  await expect.poll(() => processesIn(TMPDIR), PATIENTLY).toHaveLength(4);
  expect(await demo.kill('SIGINT')).toMatchObject({ code: 1, stderr: expect.stringContaining('interrupted') });
  expect([...readdirSync(TMPDIR), ...processesIn(TMPDIR)]).toEqual([]);
});
