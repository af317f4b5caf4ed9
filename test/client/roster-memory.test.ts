import { expect, test } from 'vitest';
import { recallRosters, rememberRosters } from '../../src/client/routes/roster-memory.js';
import { extendConsortium, handoverStatement } from '../../src/protocol/consortium.js';
import { draftRoster } from '../../src/protocol/roster.js';
import { idealDirectory } from '../support/ideal-directory.js';

test('a site that restarts with its first consortium file resumes at the newest epoch that it followed', async () => {
  const { consortium: first, replicas } = idealDirectory();
  const next = (consortium) => {
    const handover = {
      roster: draftRoster(consortium.current, consortium.current).bytes,
      sequence: 1,
      root: Buffer.alloc(32),
    };
    const signatures = replicas.map(({ sign }, replica) => ({
      replica,
      signature: sign(handoverStatement(consortium.current, handover)),
    }));
    return extendConsortium(consortium, { ...handover, signatures });
  };
  const notes = new Map();
  const memory = {
    remember: async (id, value) => void notes.set(id.toString('hex'), value),
    recall: async (id) => notes.get(id.toString('hex')),
  };
  expect(await recallRosters(memory, first)).toBe(first);
  const third = next(next(first));
  await rememberRosters(memory, third, 0);
  expect((await recallRosters(memory, first)).current.digest).toEqual(third.current.digest);
});
