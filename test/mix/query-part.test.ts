import { describe, expect, test } from 'vitest';
import { ANSWER_BYTES } from '../../src/crypto/answer-list.js';
import { openingStatement, shuffleStatement } from '../../src/protocol/mix-statements.js';
import { curvelessWorld, TRUE_PROOF } from './curveless-world.js';

const EMPTY = Buffer.alloc(0);
const FALSE_PROOF = Buffer.from('false');
const list = Buffer.alloc(3 * ANSWER_BYTES);

describe('a certifier', () => {
  test('signs only the admitted query, of the right length and with a true proof, which it verifies once', async () => {
    const { partOf, call, admit, curve } = curvelessWorld();
    const part = partOf(0);
    const short = admit({ points: Buffer.alloc(32) });
    await expect(part.certify({ ...call, query: null })).rejects.toThrow('not the one that was admitted');
    await expect(part.certify(short.call)).rejects.toThrow('not the one that was admitted');
    await expect(short.partOf(0).certify(short.call)).rejects.toThrow('wrong length');
    await expect(part.certify({ ...call, proof: FALSE_PROOF })).rejects.toThrow('malformed');
    curve.verifyQuery.mockClear();
    for (const _ of [1, 2]) await part.certify(call);
    expect(curve.verifyQuery).toHaveBeenCalledOnce();
  });

  test('derives an audit from its seed once, and neither certifies nor opens one that does not follow', async () => {
    const { admitAudit, curve, directory } = curvelessWorld();
    const [sound, forged] = [(await admitAudit()).partOf(0), (await admitAudit(Buffer.alloc(32))).partOf(0)];
    for (const part of [sound, forged]) directory.seal(part.admitted.id);
    curve.auditQuery.mockClear();
    await sound.certify({ query: null });
    await sound.open([]);
    expect(curve.auditQuery).toHaveBeenCalledOnce();
    await expect(forged.certify({ query: null })).rejects.toThrow('does not follow');
    await expect(forged.open([])).rejects.toThrow('does not follow');
  });
});

describe('an endorser', () => {
  test.each([[[0, 0, 1]], [[0, 2, 1]]])('refuses the positions %j', async (positions) => {
    const { partOf, placed, ask } = curvelessWorld();
    await expect(partOf(0).endorse({ answers: positions.map((at) => placed(at)), ask })).rejects.toThrow('repeats');
  });

  test('signs a whole list without asking, and one with a gap only after asking in vain', async () => {
    const { partOf, placed, ask, host } = curvelessWorld();
    const answers = [0, 1, 2].map((at) => placed(at));
    expect((await partOf(0).endorse({ answers, ask: null })).signature).toHaveLength(64);
    expect(await partOf(0).endorse({ answers: answers.slice(1), ask })).toEqual({
      found: [answers[0]],
      signature: EMPTY,
    });
    host.askResponder.mockResolvedValue(undefined);
    expect((await partOf(0).endorse({ answers: answers.slice(1), ask })).signature).toHaveLength(64);
  });
});

describe('a shuffle', () => {
  test('is refused of an empty list, one longer than the responders, or one that does not decode', async () => {
    const { partOf, curve } = curvelessWorld();
    for (const input of [EMPTY, Buffer.alloc(list.length + 1)])
      await expect(partOf(0).shuffle(input)).rejects.toThrow('cannot be shuffled');
    curve.shuffle.mockReturnValue(undefined);
    await expect(partOf(0).shuffle(list)).rejects.toThrow('cannot be shuffled');
  });

  test("is verified once if it is a peer's, and never if it is the replica's own", async () => {
    const { partOf, curve } = curvelessWorld();
    const part = partOf(0);
    await part.checkShuffle(list, await part.shuffle(list));
    expect(curve.verifyShuffle).not.toHaveBeenCalled();
    const turn = await partOf(1).shuffle(list);
    for (const _ of [1, 2]) await part.checkShuffle(list, turn);
    expect(curve.verifyShuffle).toHaveBeenCalledOnce();
  });

  test('with a false proof is refused after true ones, and reported only if its mixer signed it', async () => {
    const { partOf, host, directory, queryId, query } = curvelessWorld();
    const part = partOf(0);
    await part.shuffle(list);
    const turn = await partOf(1).shuffle(list);
    await part.checkShuffle(list, turn);
    const bad = { ...turn, proof: FALSE_PROOF };
    await expect(part.checkShuffle(list, bad)).rejects.toThrow('not signed');
    expect(host.report).not.toHaveBeenCalled();
    const signature = directory.replicas[1].sign(shuffleStatement(queryId, query.requesterKey, list, bad));
    await expect(part.checkShuffle(list, { ...bad, signature })).rejects.toThrow('does not verify');
    expect(host.report).toHaveBeenCalledOnce();
  });
});

describe('an opener', () => {
  test.each([[[1]], [[1, 1]], [[1, 2, 1]], [[1, 2, 3]]])('refuses a chain by the replicas %j', async (mixers) => {
    const { partOf, directory, queryId } = curvelessWorld();
    directory.seal(queryId);
    const chain = [];
    for (const mixer of mixers) chain.push(await partOf(mixer).shuffle((chain.at(-1) ?? partOf(0).sealed()).list));
    await expect(partOf(0).open(chain)).rejects.toThrow('only after 2 shuffles');
  });

  test('opens an empty list with no shuffle and no use of its share', async () => {
    const { partOf, directory, queryId } = curvelessWorld();
    directory.seal(queryId, { without: directory.sites });
    const opening = await partOf(1).open([]);
    expect(opening).toMatchObject({ publicShare: EMPTY, parts: EMPTY, proof: EMPTY });
    await partOf(0).checkOpening(EMPTY, opening);
  });
});

test.each([
  ['is not signed by its replica', list, { replica: 2 }, 'not signed', 0],
  ['has a false proof', list, { proof: FALSE_PROOF }, 'does not verify', 1],
  ["uses a share that is not its replica's", list, { publicShare: Buffer.alloc(32) }, 'false share', 0],
  ['has anything in it for an empty list', EMPTY, {}, 'nothing to open', 0],
])('an opening is refused if it %s', async (_flaw, opened, change, message, reports) => {
  const { partOf, directory, queryId, replicas, host } = curvelessWorld();
  const opening = {
    replica: 1,
    publicShare: (await replicas[1].keys.held()).share,
    parts: list,
    proof: TRUE_PROOF,
    ...change,
  };
  const signature = directory.replicas[1].sign(openingStatement(queryId, opened, opening));
  await expect(partOf(0).checkOpening(opened, { ...opening, signature })).rejects.toThrow(message);
  expect(host.report).toHaveBeenCalledTimes(reports);
});
