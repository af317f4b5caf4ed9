/** Fuzzing of running replicas and sites. A seed fixes the choices; keys and timing are new in each run. */
import assert from 'node:assert/strict';
import { accountKey } from '../../src/protocol/account.js';
import { verifyEvidence } from '../../src/replica/evidence/verify.js';
import { hasCode } from '../../src/runtime/errors.js';
import { PATIENT } from '../support/keyed-cluster.js';
import { newPerson } from '../support/running-cluster.js';
import type { Count } from './decoders.js';
import { CORRECT, CORRUPT } from './live-rig.js';
import { learnLiveSamples } from './live-samples.js';
import { kindsOf, Mutator } from './mutator.js';
import { corruptSigners } from './signers.js';

const FAULT_IN_LOG = /^.*(failed unexpectedly|ordered log failed|"(application-error|divergence|damage|halted)").*$/m;
/** What an `Opaque` note of each kind holds. */
const NOTE_CONTENT = { consensus: 'ConsensusMessage', evidence: 'Evidence' };
const MAIL = Buffer.from(
  'DKIM-Signature: v=1; a=ed25519-sha256; d=mail.test; s=s; h=from:to:subject; bh=AA==; b=AA==\r\n' +
    'From: somebody@mail.test\r\nTo: consent@directory.test\r\nSubject: x\r\n\r\n\r\n',
);
/** How often a seed sends each kind to a party that takes it. Other parties get it once. */
const ROUNDS = {
  'site to replica': { submit: 16, run: 6, address: 4, hello: 2 },
  'replica to replica': { submit: 8, certify: 2, endorse: 6, shuffle: 6, open: 6, consensus: 80, evidence: 6 },
  'operator to replica': { backup: 16, evidence: 2 },
  'replica to site': { ask: 12, handovers: 4, consentChanged: 2 },
};

/** Sends every kind of call and note. */
async function bombard(rig, mutator: Mutator, way: string, link, count: Count) {
  const each = (message: string, send) => {
    for (const [kind, type] of kindsOf(message)) {
      for (let round = 0; round < (ROUNDS[way][kind] ?? 1); round++) send(kind, type);
    }
  };
  each('Call', (kind, type) => {
    count(`${way}: call`);
    // A call about something unknown is held for seconds, in case this replica lags. Nobody waits for that.
    link.call(kind, mutator.message(type), {}).then(
      () => count(`${way}: ${kind} served`),
      () => {},
    );
  });
  each('Note', (kind, type) => {
    count(`${way}: note`);
    const bytes = () => (NOTE_CONTENT[kind] ? mutator.encoded(NOTE_CONTENT[kind]) : mutator.damaged(MAIL));
    link.tell(kind, type === 'Opaque' ? { bytes: bytes() } : mutator.message(type));
  });
  await rig.drained(link);
}

/**
 * A coordinator asks its neighbour first, and shuns one that has lied. A site draws its coordinator from a fresh secret,
 * so its checks alone may never reach the one replica whose neighbour is the corrupt one.
 */
async function coordinateAtEach(rig) {
  const { world } = rig;
  const email = newPerson();
  await world.sites[1].enroll(email, 'violetharbor7');
  const { consent } = await world.grantAccount(world.siteConfigs[2], accountKey(world.consortium.id, email));
  for (const name of CORRECT) {
    const { run } = await world.admit(world.siteConfigs[2], consent);
    await (await rig.linkTo(name, rig.site)).call('run', run, PATIENT);
  }
}

async function evidence(rig, mutator: Mutator, count: Count) {
  for (let round = 0; round < 30; round++) {
    const finding = await verifyEvidence(rig.world.consortium, mutator.encoded('Evidence')).catch((error) => {
      if (!hasCode(error, 'invalid-config')) throw error;
    });
    count(finding ? `evidence: ${finding.kind}` : 'evidence: proves nothing');
    assert.equal(finding?.culprit ?? CORRUPT, CORRUPT, 'evidence convicts a correct party');
  }
}

/** Throws if a correct party has died, logged a fault, or taken another correct one for a culprit. */
export async function assertSound({ world, siteWarnings }) {
  for (const name of CORRECT) {
    const log = world.logOf(name);
    const status = await world.cluster.status(name);
    assert.ok(status && !world.unaskedExits.includes(name), `${name} is dead. Its log ends:\n${log.slice(-2000)}`);
    assert.equal(FAULT_IN_LOG.exec(log)?.[0], undefined);
    assert.equal(new RegExp(`^.*"culprit":"(?!${CORRUPT}").*$`, 'm').exec(log)?.[0], undefined);
    assert.deepEqual([status.epoch, status.suspendedSites], [0, []]);
  }
  // The fuzzer can certify a query, and so ask a site about an account that it never listed.
  // The replica that it plays need not accept the sites.
  const unexpected = siteWarnings.filter((line) => !/the store has no trace|3 of 4 replicas accept/.test(line));
  assert.deepEqual(unexpected, []);
}

export async function fuzzLive(rig, seed: number, count: Count) {
  const { world } = rig;
  const signers = corruptSigners(world.consortium.current, rig.replica, rig.site);
  const mutator = new Mutator(seed, signers);
  rig.replies = { ...rig.replies, count };
  await learnLiveSamples(rig, mutator, signers);
  await coordinateAtEach(rig);
  await evidence(rig, mutator, count);

  const target = seed % CORRECT.length;
  const links = {
    'site to replica': await rig.linkTo(CORRECT[target], rig.site),
    'replica to replica': await rig.linkTo(CORRECT[target], rig.replica),
    'operator to replica': await rig.linkTo(CORRECT[target], world.replicaConfigs[target].identity),
    'replica to site': await rig.linkFromSite(1),
  };
  const toRequester = await rig.linkFromSite(0);
  for (const [way, link] of [...Object.entries(links), ['replica to site', toRequester]]) {
    await bombard(rig, mutator, way, link, count);
  }

  const frames = Object.values(links).map(() => mutator.encoded('OpenRequest'));
  const held = mutator.random.bytes(12).toString('hex');
  // From here on the mutator answers other parties, whose timing decides the order of its choices.
  rig.replies = { mutator, count };
  const consent = await world.consentFor(held);
  const results = await Promise.all([consent.check(held), consent.check('granite-heron-flute')]);
  assert.deepEqual(
    results.map(({ verdict }) => verdict),
    ['reused', 'fresh'],
  );
  count('true verdicts, both ways');

  for (const [at, [way, link]] of Object.entries(links).entries()) {
    count(`${way}: frame`);
    await rig.drained(link, frames[at]);
  }
  await assertSound(rig);
}
