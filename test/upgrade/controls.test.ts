/** Two faults that are mended under both protocols. Release 1's own code is their control. */
import { afterEach, expect, onTestFinished, test, vi } from 'vitest';
import { Decoys } from '../../src/client/requester/decoys.js';
import { OnionResponders, personaOf } from '../../src/client/routes/onion-responders.js';
import { dial } from '../../src/net/dial.js';
import { extendConsortium, handoverStatement, handoversAfter } from '../../src/protocol/consortium.js';
import { draftRoster } from '../../src/protocol/roster.js';
import { accountOf, idealDirectory, identityOf } from '../support/ideal-directory.js';
import { fromRelease1 } from '../support/release-1.js';

const old = await fromRelease1('src/client/onion/onion-responders', 'src/client/requester/decoys');

afterEach(() => void vi.useRealTimers());

/** What a replica gets from an onion responder that was opened before that replica joined. */
async function askedByNewcomer(Responders) {
  const { consortium, replicas } = idealDirectory({ policy: { protocol: 1 } });
  const [identity, newcomer, account] = [identityOf('site'), identityOf('newcomer'), accountOf('person')];
  let port;
  const responders = new Responders({
    identity,
    consortium: () => consortium,
    services: { add: async (_key, listening) => (port = listening) },
    responder: { answer: async () => ({ sealed: Buffer.from('an answer') }) },
  });
  onTestFinished(() => responders.close());
  await responders.open(account);

  const { current } = consortium;
  const joined = [...current.replicas, { ...current.replicas[0], name: 'newcomer', key: newcomer.publicKey }];
  const ending = { roster: draftRoster({ ...current, replicas: joined }, current).bytes, sequence: 1, root: account };
  const signatures = replicas.map((each, replica) => ({
    replica,
    signature: each.sign(handoverStatement(current, ending)),
  }));
  const chain = extendConsortium(consortium, { ...ending, signatures });
  const link = await dial({
    address: `127.0.0.1:${port}`,
    peerKey: personaOf(identity, consortium.id, account).identity.publicKey,
    identity: newcomer,
    timeoutMs: 60_000,
    calls: { hello: ({ epoch }) => handoversAfter(chain, epoch) },
  });
  return (await link.call('ask', {}, {}).finally(() => link.close())).sealed.toString();
}

test('an onion responder answers a replica that joined after it, which release 1 refuses', async () => {
  await expect(askedByNewcomer(old.OnionResponders)).rejects.toThrow(/does not accept this key/);
  expect(await askedByNewcomer(OnionResponders)).toBe('an answer');
});

/** How often a responder that times the first decoy tells a refused password from an accepted one, of 200. */
async function rightGuesses(start) {
  vi.useFakeTimers();
  let right = 0;
  for (let round = 0; round < 200; round++) {
    const [verdict, began, times] = [round % 2 ? 'reused' : 'fresh', Date.now(), []];
    const usage = async () => ({ spent: 1 + times.length, left: 5 - times.length });
    start(verdict, { usage, send: async () => void times.push(Date.now() - began) });
    await vi.runAllTimersAsync();
    expect(times).toHaveLength(2);
    if (times[0] > 25_000 === (verdict === 'reused')) right++;
  }
  return right;
}

test("the decoys' times do not show the verdict, as release 1's do", async () => {
  const fail = expect.unreachable;
  expect(await rightGuesses((verdict, padded) => new old.Decoys(fail).afterCheck('c', verdict, padded))).toBe(200);
  expect(
    await rightGuesses((verdict, padded) => new Decoys(fail).around('c', Promise.resolve({ verdict }), padded)),
  ).toBe(100);
});
