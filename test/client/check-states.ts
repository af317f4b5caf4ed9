/** Small, whole values of a user's state, for tests that change one thing about them. */
import { NOW } from './frozen-clock.js';

export const DAY = 86_400_000;
export const USER = Buffer.from('dana');
export const TERMS = {
  now: NOW,
  heldMs: DAY,
  waitingMs: 2 * DAY,
  grantMs: 1000,
  mayOffer: true,
  offerAgainMs: 30 * DAY,
  freshMs: 365 * DAY,
};
export const SHOWN = { code: '123456', mailed: 2, confirmations: 0, needed: 2, expiresAt: NOW, from: ['a', 'b'] };
export const PHASES = {
  held: { name: 'held' },
  offered: { name: 'offered' },
  requesting: { name: 'requesting' },
  unseen: { name: 'confirming', handle: 'handle' },
  confirming: { name: 'confirming', handle: 'handle', shown: SHOWN },
  querying: { name: 'querying', handle: 'handle', isStanding: false },
  postponed: { name: 'postponed', handle: 'handle', isStanding: false },
};

export const print = (...tags) => ({ account: 'home', tags });
export const flag = (tags, matched, more = {}) => ({ ...print(...tags), at: 5, since: 5, matched, ...more });
export const setOf = (name) => ({ fingerprint: Buffer.from(name) });

export const check = (phase, more = {}) => ({
  seed: 'seed',
  phase: PHASES[phase] ?? phase,
  origin: 'sign-up',
  proof: 'none',
  address: 'dana@example.org',
  digest: Buffer.alloc(32),
  since: NOW,
  endsAt: NOW + DAY,
  consents: 1,
  ...more,
});

/** The password's tag is 1, and that of its edit is 2. */
export const state = (more = {}, proof = 'none') => ({
  user: USER,
  account: 'home',
  changedAt: 0,
  password: { ...print(1, 2), proof },
  flags: [],
  checks: [],
  ...more,
});
