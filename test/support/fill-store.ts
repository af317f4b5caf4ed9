import { randomBytes } from 'node:crypto';
import { Store } from '../../src/client/store/store.js';
import { accountKey } from '../../src/protocol/account.js';

const BATCH = 2000;
export const FILLED_SET_SIZE = 20;

export const filledEmail = (user: number) => `user${user}@example.org`;
export const filledAccount = ({ consortiumId }, user: number) => accountKey(consortiumId, filledEmail(user));

/** Records of the real size for users 0, 1, 2, …, with random digests in place of hours of hashing. */
export async function fillStore(config, owner, accounts: number) {
  const store = await Store.open(config, owner);
  const digests = Array.from({ length: FILLED_SET_SIZE }, () => randomBytes(32));
  const set = { nonce: randomBytes(16), fingerprint: randomBytes(16), digests, marks: randomBytes(FILLED_SET_SIZE) };
  const rowOf = (user) => store.rowOf(filledAccount(owner, user), { set, told: true, retellAt: 0 });
  for (let first = 0; first < accounts; first += BATCH) {
    await store.table.insert(Array.from({ length: BATCH }, (_, offset) => rowOf(first + offset)));
  }
  await store.table.compact();
  await store.close();
}
