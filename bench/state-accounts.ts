import { hash } from '../src/crypto/hash.js';

export const accountOf = (index: number) => hash('bench-account', index);

/** One of the first `count`, at random. */
export const anyAccount = (count: number) => accountOf(Math.floor(Math.random() * count));
