import { expect, test } from 'vitest';
import { CallScope } from '../../src/client/instance/call-scope.js';
import { UnalikeError } from '../../src/runtime/errors.js';

test('a caller that retries a quick refusal in a loop lets the work ahead of it finish', async () => {
  const scope = new CallScope(60_000);
  let busy = true;
  setImmediate(() => {
    busy = false;
  });
  const work = async () => (busy ? Promise.reject(new UnalikeError('rate-limited', 'Busy.')) : 'served');
  let outcome = 'rate-limited';
  for (let tries = 0; tries < 1000 && outcome === 'rate-limited'; tries++) {
    outcome = await scope.call(undefined, work).catch(({ code }) => code);
  }
  expect(outcome).toBe('served');
});
