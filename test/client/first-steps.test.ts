/** Runs the README's sample, and the guide's first verdict, as a newcomer would. */
import { spawn } from 'node:child_process';
import { symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { PATIENTLY, scratchFolder } from '../ops/command-line.js';
import { newPerson, QUICK_HASH, runningCluster } from '../support/running-cluster.js';
import { installPackage, samples } from './doc-samples.js';
import { answerMails } from './later-rig.js';

const project = scratchFolder();
let world;
beforeAll(async () => {
  world = await runningCluster({ policy: QUICK_HASH });
  await Promise.all([0, 2].map((index) => world.sites[index].close()));
  installPackage(project);
  symlinkSync(world.cluster.dir, join(project, 'cluster'));
});
afterAll(() => world?.close());

function save(page: string, name: string, edit = (text: string) => text) {
  writeFileSync(join(project, name), edit(samples(page, 'js').find((sample) => sample.startsWith(`// ${name}`))));
  return join(project, name);
}

test("the guide's first program prints a code, and then the verdict", async () => {
  await world.sites[1].enroll('dana@example.org', 'violetharbor2025');
  const child = spawn(process.execPath, [save('integration.md', 'first.mjs')], { cwd: project });
  onTestFinished(() => void child.kill('SIGKILL'));
  let printed = '';
  child.stdout.on('data', (text) => (printed += text));
  await expect.poll(() => printed, PATIENTLY).toMatch(/\d{6}/);
  await answerMails(world.mail, 'dana@example.org', { action: 'confirm', code: printed.match(/\d{6}/)[0] });
  await expect.poll(() => child.exitCode, PATIENTLY).toBe(0);
  expect(printed).toMatch(/^Enter .*\nreused\n$/);
});

test("the README's sample flags an existing user's password, and lets them change it and leave", async () => {
  const config = JSON.stringify(world.cluster.sites[2].config);
  const file = save('../README.md', 'passwords.mjs', (text) => text.replace("'site.toml'", config));
  const { site, onLogin, onNewPassword, onButton, onDelete, banner } = await import(pathToFileURL(file).href);
  onTestFinished(() => site.close());
  const user = { id: 7, email: newPerson(), hasVerifiedEmail: true };
  const shows = (text) => expect.poll(async () => JSON.stringify(await banner(user)), PATIENTLY).toMatch(text);
  await world.sites[1].enroll(user.email, 'marigold2024');

  onLogin(user, 'Marigold2025');
  await shows('Check my password');
  await onButton(user);
  await shows(/Enter \d{6}/);
  const [code] = (await banner(user)).texts[0].match(/\d{6}/);
  await answerMails(world.mail, user.email, { action: 'confirm', code, standing: 'yes' });
  await shows('Please change it');

  await onNewPassword(user, 'granite-heron-flute');
  await expect.poll(() => site.lastCheck(user.email, { user: '7' }), PATIENTLY).toMatchObject({ verdict: 'fresh' });
  await onDelete(user);
  expect((await site.inspect(user.email, { user: '7' })).records).toEqual([]);
});
