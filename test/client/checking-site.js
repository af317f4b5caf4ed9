// Takes users through checks until it is killed, and prints each page of events that it reads meanwhile.
import { LaterChecks } from '../../dist/src/client/later/later-checks.js';
import { PasswordSets } from '../../dist/src/client/passwords/password-sets.js';

const { store, siteName, name } = JSON.parse(process.argv[2]);
const times = { laterConfirmSeconds: 86_400, confirmSeconds: 600, grantSeconds: 600, patienceSeconds: 0 };
const policy = { hashMemoryKib: 8, hashPasses: 1, ...times };
const roster = () => ({ consortiumId: Buffer.alloc(32, 7), policy, sites: [] });
const sets = await PasswordSets.open({
  store,
  siteName,
  roster,
  passwords: { honey: 0, clusterSize: 1, names: [], languages: [] },
  directory: { list: async () => {}, unlist: async () => {} },
});
const shown = { code: '', mailed: 2, confirmations: 2, needed: 2, expiresAt: 0, from: [] };
const closing = new AbortController().signal;
const later = new LaterChecks({
  sets,
  roster,
  closing,
  requester: {
    requestLater: async () => ({ handle: 'handle', confirmBy: Date.now() }),
    progress: async () => ({ consent: Buffer.of(1), state: 'granted', shown }),
    checkDigest: async () => ({ verdict: 'reused', asked: 1, answered: 1 }),
  },
  checks: { offer: true, offerAgainDays: 30, freshDays: 365 },
  timeoutMs: 1000,
  isShared: store.kind === 'postgres',
  onFailure: console.error,
});

let users = 0;
async function signUp() {
  for (;;) {
    const user = `${name}-${++users}`;
    await later.checkLater(`${user}@example.org`, 'violetharbor7', { user }, closing);
  }
}
for (let each = 0; each < 4; each++) void signUp();
for (let after; ; await new Promise((resolve) => setTimeout(resolve, 5))) {
  const { events, next } = await sets.store.events.read(after, 7, console.error);
  for (const { id } of events) console.log(id);
  after = next;
}
