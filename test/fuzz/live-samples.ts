import { hash } from '../../src/crypto/hash.js';
import { auditQuery } from '../../src/crypto/polynomial-test.js';
import { accountKey } from '../../src/protocol/account.js';
import { certificateStatement, headerOf, queryIdOf } from '../../src/protocol/admission.js';
import { decode, encode } from '../../src/protocol/codec.js';
import { signRequest } from '../../src/protocol/request.js';
import { draftRoster } from '../../src/protocol/roster.js';
import { PATIENT } from '../support/keyed-cluster.js';
import { CORRECT } from './live-rig.js';
import type { Mutator } from './mutator.js';
import { conflictingVotes } from './signers.js';

const SIGNERS = CORRECT.slice(0, 2);

const asPeer = async (rig, name: string, kind: string, call) =>
  (await rig.linkTo(name, rig.replica)).call(kind, call, PATIENT);

/** What a responder is asked, for an admitted query. */
export async function certified(rig, admission: Buffer, query) {
  const queryId = queryIdOf(rig.world.consortium.id, admission);
  // Signed with the replicas' keys, since they would not certify a malformed query and responders must withstand one.
  const signatures = rig.world.replicaConfigs
    .slice(0, 2)
    .map(({ identity }, replica) => ({ replica, signature: identity.sign(certificateStatement(queryId)) }));
  return { certificate: { admission, signatures }, query };
}

/** Takes one query through each step of the mix by hand, so that every message of it is known and is still good. */
async function learnMix(rig, mutator: Mutator, account: Buffer, consent: Buffer) {
  const { world } = rig;
  const { admission, run } = await world.admit(world.siteConfigs[2], consent);
  const { queryId, query } = run;
  const ask = await certified(rig, admission, query);
  const answer = await (await rig.linkFromSite(1)).call('ask', ask, PATIENT);
  const endorse = { queryId, answers: [{ position: 0, answer }], ask };
  const endorsed = await Promise.all(SIGNERS.map((name) => asPeer(rig, name, 'endorse', endorse)));
  const endorsements = endorsed.map(({ signature }, replica) => ({ replica, signature }));
  const seal = { queryId, answered: [0], list: answer.sealed, endorsements };
  await world.order(world.replicaConfigs[3], { seal });
  const chain = [];
  for (const name of SIGNERS) {
    chain.push(await asPeer(rig, name, 'shuffle', { queryId, list: chain.at(-1)?.list ?? seal.list }));
  }
  const openings = await Promise.all(SIGNERS.map((name) => asPeer(rig, name, 'open', { queryId, chain })));
  const { list } = chain[1];

  const calls = { run, ask, endorse, certify: run, shuffle: { queryId, list }, open: { queryId, chain } };
  for (const [kind, call] of Object.entries({ ...calls, audit: { account } })) mutator.learn('Call', { [kind]: call });
  mutator.learn('RunReply', { list, openings });
  mutator.learn('EndorseReply', endorsed[0]);
  // None of these proves anything against the correct parties that signed them, and no change may make it do so.
  const { requesterKey } = query;
  const responderKey = world.siteConfigs[1].identity.publicKey;
  const seed = hash('seed', queryId);
  for (const evidence of [
    { badShuffle: { admission, requesterKey, input: seal.list, shuffle: chain[0] } },
    { badOpening: { admission, list, opening: openings[0] } },
    {
      falseMatch: { certificate: ask.certificate, seed, query: headerOf(query), responderKey, answer, list, openings },
    },
  ]) {
    mutator.learn('Evidence', { format: 1, ...evidence });
  }
  return {
    seal,
    query,
    admitAudit: {
      account,
      seed,
      query: headerOf({ ...auditQuery(seed, 1), mark: hash('audit-mark', seed, 1).subarray(0, 16) }),
    },
  };
}

function learnConsensus(mutator: Mutator, signers, { view, executed, checkpoint }, requests) {
  const batch = encode('RequestBatch', { time: Date.now(), requests: requests.slice(0, 2) });
  const place = { epoch: 0, view, sequence: executed + 1, digest: hash('batch', batch), commit: false };
  const vote = signers.Vote(place);
  const certificate = { ...place, signatures: [vote] };
  const claims = [place];
  const report = signers.SignedViewReport({
    report: encode('ViewReport', { view: view + 1, stable: checkpoint, claims }),
  });
  const stable = { sequence: checkpoint, root: hash('root'), signatures: [vote] };
  const kinds = {
    vote,
    prePrepare: { vote, batch },
    checkpointVote: signers.CheckpointVote({ ...stable, sequence: checkpoint + 16 }),
    checkpoint: stable,
    viewChange: { report, checkpoint: stable, certificates: [certificate] },
    newView: signers.NewView({ view: view + 1, reports: [report], checkpoint: stable, certificates: [certificate] }),
    progress: { view, wish: view, active: true, executed, stable: checkpoint, asking: true },
    forward: { requests },
    fetchDecisions: { after: checkpoint },
    fetchBatch: place,
    decision: { sequence: place.sequence, batch, certificate },
    fetchNodes: { nodes: [{ path: '', hash: stable.root }] },
    nodes: { nodes: [{ path: '', content: batch }] },
    handovers: mutator.message('HandoverChain'),
  };
  for (const [kind, message] of Object.entries(kinds)) mutator.learn('ConsensusMessage', { [kind]: message });
  const [first, second] = conflictingVotes(signers).map((each) => encode('Vote', each));
  mutator.learn('Evidence', { format: 1, conflictingVotes: { first, second } });
}

/** Teaches the mutator a valid message of each kind, about things that the running cluster holds now. */
export async function learnLiveSamples(rig, mutator: Mutator, signers) {
  const { world } = rig;
  const { id, current } = world.consortium;
  const email = `${mutator.random.bytes(16).toString('hex')}@example.org`;
  const account = accountKey(id, email);
  await world.sites[1].enroll(email, 'violetharbor7');
  const { consent } = await world.grantAccount(world.siteConfigs[2], account);
  const { seal, query, admitAudit } = await learnMix(rig, mutator, account, consent);

  const roster = draftRoster(current, current).bytes;
  const signatures = seal.endorsements;
  mutator.learn('Handovers', { firstEpoch: 1, handovers: [{ roster, sequence: 16, root: account, signatures }] });
  mutator.learn('AddressCall', { consent, address: 'somebody@example.org' });
  mutator.learn('SubmitReply', { result: encode('Result', { consent: { consent, state: 'granted' } }) });
  const signedBy = (signer, operations) =>
    Object.entries(operations).map(([kind, operation]) => {
      const fields = { nonce: mutator.random.bytes(16), issuedAt: Date.now() };
      return signRequest(id, signer, { ...fields, operation: encode('Operation', { [kind]: operation }) });
    });
  const requests = [
    ...signedBy(rig.site, {
      addEntry: { account },
      requestConsent: { account, code: '123456' },
      resend: { consent },
      admit: { consent, query: headerOf(query) },
    }),
    ...signedBy(rig.replica, { attest: { consent }, seal, admitAudit, reconfigure: { roster, approvals: signatures } }),
  ];
  learnConsensus(mutator, signers, await asPeer(rig, CORRECT[0], 'status', {}), requests);

  // Admission sees only a digest, so a corrupt site can have a malformed query certified.
  const bad = decode('Query', encode('Query', mutator.message('Query')));
  const { admitted } = await world
    .order(world.siteConfigs[2], { admit: { consent, query: headerOf(bad) } })
    .catch(() => ({}));
  if (admitted) {
    mutator.learn('AskCall', await certified(rig, admitted.admission, bad));
    mutator.learn('RunCall', { queryId: queryIdOf(id, admitted.admission), query: bad });
  }
}
