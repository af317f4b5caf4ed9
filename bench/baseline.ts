/** The paper's protocol (its figure 1) on P-256: one thread, and no replicas, network or password hashing. */
import { createHash, randomBytes } from 'node:crypto';
import { p256 } from '@noble/curves/nist.js';
import { bytesToNumberBE } from '@noble/curves/utils.js';

const { Point } = p256;
const { BASE, ZERO, Fn } = Point;
const HASHES = 20;

/** The paper's length of a Bloom filter for a set of this size. */
const filterLength = (setSize: number) => Math.ceil((HASHES * setSize) / Math.LN2);

const randomScalar = () => bytesToNumberBE(p256.utils.randomSecretKey());

function positions(digests: readonly Buffer[], length: number): Set<number> {
  const position = (digest: Buffer, index: number) =>
    createHash('sha256').update(digest).update(Buffer.of(index)).digest().readUInt32BE() % length;
  return new Set(digests.flatMap((digest) => Array.from({ length: HASHES }, (_, index) => position(digest, index))));
}

/** One query and its answers. The first responder holds the candidate; the result is how many matched. */
export function baselineCheck(setSize: number, responders: number): number {
  const length = filterLength(setSize);
  const candidate = randomBytes(32);
  const secret = randomScalar();
  const own = positions([candidate], length);
  // The requester knows its secret, so both halves of each ciphertext are multiples of the base, which is the fast way.
  const query = Array.from({ length }, (_, position) => {
    const r = randomScalar();
    const second = own.has(position) ? randomScalar() : Fn.mul(r, secret);
    return [BASE.multiply(r).toBytes(), BASE.multiply(second).toBytes()];
  });

  const answers = Array.from({ length: responders }, (_, responder) => {
    const digests = Array.from({ length: setSize }, (_, index) =>
      responder + index === 0 ? candidate : randomBytes(32),
    );
    const held = positions(digests, length);
    const ciphertexts = query.map((halves) => halves.map((half) => Point.fromBytes(half)));
    const empty = ciphertexts.filter((_, position) => !held.has(position));
    const z = randomScalar();
    return [0, 1].map((half) =>
      empty
        .reduce((sum, halves) => sum.add(halves[half]), ZERO)
        .multiply(z)
        .toBytes(),
    );
  });

  return answers.filter(([first, second]) => Point.fromBytes(first).multiply(secret).equals(Point.fromBytes(second)))
    .length;
}
