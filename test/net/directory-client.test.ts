import { expect, onTestFinished, test } from 'vitest';
import { DirectoryClient } from '../../src/net/directory-client.js';
import { listen } from '../../src/net/listen.js';
import { encode } from '../../src/protocol/codec.js';
import { foundConsortium } from '../../src/protocol/consortium.js';
import { PROTOCOL } from '../../src/protocol/policy.js';
import { draftRoster } from '../../src/protocol/roster.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { withDeadline } from '../../src/runtime/waiting.js';
import { identityOf, replicaNames, rosterOf } from '../consensus/toy-consortium.js';
import { EVENTUALLY } from '../support/keyed-cluster.js';

const DONE = { result: encode('Result', { done: {} }) };
const OPERATION = { removeEntry: { account: Buffer.alloc(32) } };

/** Four listeners that answer as `rig.submit` says, and a client of theirs. */
async function mockDirectory() {
  const rig = { submit: () => DONE, offers: 0, listeners: [], client: undefined };
  const submit = () => ++rig.offers && rig.submit();
  for (const name of replicaNames(4)) {
    const admit = () => ({ calls: { hello: () => ({ protocol: PROTOCOL }), submit } });
    rig.listeners.push(await listen({ endpoint: { host: '127.0.0.1', port: 0 }, identity: identityOf(name), admit }));
  }
  const roster = rosterOf(replicaNames(4));
  const replicas = roster.replicas.map((each, at) => ({ ...each, address: `127.0.0.1:${rig.listeners[at].port}` }));
  const consortium = foundConsortium(draftRoster({ ...roster, replicas }));
  rig.client = new DirectoryClient({ identity: identityOf('alpha'), consortium });
  onTestFinished(() => Promise.all([rig.client.close(), ...rig.listeners.map((each) => each.close())]));
  await rig.client.order(OPERATION);
  return rig;
}

const refuse = () => Promise.reject(new UnalikeError('rate-limited', 'No room.'));
const never = { signal: new AbortController().signal };

test('a request for which replicas have no room is offered again, and only an unsigned one is rate-limited', async () => {
  const rig = await mockDirectory();
  Object.assign(rig, { submit: refuse, offers: 0 });
  const waiting = rig.client.order(OPERATION, never);
  await expect.poll(() => rig.offers, EVENTUALLY).toBeGreaterThan(8);
  await expect(rig.client.order(OPERATION, never)).rejects.toMatchObject({ code: 'rate-limited' });
  rig.submit = () => DONE;
  expect([await waiting, await rig.client.order(OPERATION)]).toMatchObject([{ kind: 'done' }, { kind: 'done' }]);

  rig.submit = refuse;
  const late = withDeadline(1500, [], (signal) => rig.client.order(OPERATION, { signal }));
  await expect(late).rejects.toMatchObject({ code: 'unavailable' });
});

test('a call with no deadline ends once an outage is known, and not while f+1 replicas answer', async () => {
  const rig = await mockDirectory();
  await Promise.all(rig.listeners.splice(2).map((each) => each.close()));
  expect(await rig.client.order(OPERATION, never)).toMatchObject({ kind: 'done' });

  rig.submit = () => new Promise(() => {});
  const outage = { code: 'unavailable', message: expect.stringContaining('of 4 replicas are connected') };
  await expect(withDeadline(300, [], (signal) => rig.client.order(OPERATION, { signal }))).rejects.toMatchObject(
    outage,
  );
  await expect(rig.client.order(OPERATION, never)).rejects.toMatchObject(outage);

  rig.submit = () => DONE;
  await expect.poll(() => rig.client.order(OPERATION, never), EVENTUALLY).toMatchObject({ kind: 'done' });
  await rig.listeners.pop().close();
  await expect(rig.client.order(OPERATION, never)).rejects.toMatchObject(outage);
});
