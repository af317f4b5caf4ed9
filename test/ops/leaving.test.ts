import { afterAll, beforeAll, expect, test } from 'vitest';
import { newPerson, QUICK_HASH, runningCluster } from '../support/running-cluster.js';
import { fails, PATIENTLY, succeeds, unalike } from './command-line.js';

const PASSWORD = 'marigold2024';
let world;
beforeAll(async () => {
  world = await runningCluster({ sites: 3, unlisted: 1, policy: QUICK_HASH });
});
afterAll(() => world?.close());

const leave = (index: number) => unalike(['site', 'leave', '--config', world.cluster.sites[index].config]);

test('a site that has left holds up no check, and lists its accounts again if it is started', async () => {
  const people = Array.from({ length: 20 }, newPerson);
  await Promise.all(people.map((email) => world.sites[1].enroll(email, PASSWORD)));
  expect(await leave(1)).toMatchObject({ code: 1, stderr: expect.stringContaining('Stop every instance') });

  await world.sites[1].close();
  expect(await leave(1)).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/unlisted: 20\..*--expel-site site-2/s),
  });
  const check = async () => (await world.granted(world.sites[0], people.pop())).check(PASSWORD);
  expect(await check()).toEqual({ verdict: 'fresh', asked: 1, answered: 1 });
  expect((await leave(1)).stdout).toContain('unlisted: 0.');

  await world.reopen(1);
  await expect.poll(check, { ...PATIENTLY, interval: 4000 }).toMatchObject({ verdict: 'reused' });
});

test('the command line inspects a person at a stopped site', async () => {
  const [email, { config }] = [newPerson(), world.cluster.sites[0]];
  await world.sites[0].loggedIn(email, PASSWORD, { user: '7', address: 'verified' });
  await world.sites[0].close();
  const held = JSON.parse(await succeeds(['site', 'inspect', '--config', config, email.toUpperCase(), '--user', '7']));
  expect(held).toMatchObject({ passwordSet: {}, records: [{ user: '7', lastCheck: { state: 'offered' } }] });
  expect(await fails(2, ['site', 'inspect', '--config', config, 'nobody'])).toContain('address');
});

test('an unlisted member is told that only the operators can let it go', async () => {
  await world.sites[2].close();
  expect((await leave(2)).stdout).toMatch(/every check still waits.*--expel-site site-3/s);
});
