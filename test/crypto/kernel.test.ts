import { ristretto255 } from '@noble/curves/ed25519.js';
import { bytesToNumberLE, numberToBytesLE } from '@noble/curves/utils.js';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { hex } from '../../src/crypto/bytes.js';
import { group } from '../../src/crypto/default-group.js';
import { KERNEL_BASE64 } from '../../src/crypto/generated/kernel.js';
import { referenceGroup } from '../../src/crypto/reference-group.js';
import { split, zip } from '../../src/crypto/rows.js';
import { decodeScalars, smallScalar } from '../../src/crypto/scalars.js';
import vectors from '../fixtures/rfc9496.json';
import { seededRandom } from './seeded-random.js';

const P = ristretto255.Point.Fp.ORDER;
const ORDER = ristretto255.Point.Fn.ORDER;
const fromHex = (text) => Buffer.from(text, 'hex');
const bytesOf = (value, length = 32) => numberToBytesLE(value, length);
const runs = (numRuns) => ({ seed: 9496, numRuns });

/** Bytes that are often long runs of set or clear bits, which is where carries go wrong. */
const bytes = (length) =>
  fc.oneof(
    fc.nat().map((seed) => seededRandom(seed)(length)),
    fc
      .array(fc.constantFrom(0, 0, 0xff, 0xff, 0x80, 0x7f, 0x88, 1), { minLength: length, maxLength: length })
      .map(Buffer.from),
  );
const scalar = fc
  .oneof(
    bytes(32).map((each) => bytesToNumberLE(each) % ORDER),
    fc.constantFrom(0n, 1n, 2n, 8n, 15n, 16n, ORDER - 1n, ORDER - 2n, ORDER / 2n, 2n ** 252n, 2n ** 252n - 1n),
    fc.nat(252).map((power) => 2n ** BigInt(power) - 1n),
  )
  .map((value) => bytesOf(value));
const encoding = fc.oneof(
  { weight: 4, arbitrary: bytes(64).map((uniform) => referenceGroup.encode(referenceGroup.derive(uniform))) },
  fc.constantFrom(...vectors.multiples.slice(0, 3).map(fromHex)),
);

/** Runs the same steps on the kernel and on the reference. */
function expectAgreement(steps) {
  expect(steps(group)).toEqual(steps(referenceGroup));
}

describe.each([
  ['the kernel', group],
  ['the reference', referenceGroup],
])('%s and the vectors of RFC 9496', (_, each) => {
  test('every way to multiply gives the multiples of the generator', () => {
    const [identity, base] = each.decode(fromHex(vectors.multiples.slice(0, 2).join('')));
    const ways = [
      (factor) => Array(factor).fill(base).reduce(each.add, identity),
      (factor) => each.multiScalar([[smallScalar(factor), base]]),
      (factor) => each.multiScalarVartime([[smallScalar(factor), base]]),
      ...['small', 'medium', 'large'].map(
        (size) => (factor) => each.multiplyFixed(smallScalar(factor), each.table(base, size)),
      ),
    ];
    for (const way of ways) {
      expect(split(each.encode(vectors.multiples.map((_, factor) => way(factor))), 32).map(hex)).toEqual(
        vectors.multiples,
      );
    }
  });

  test('each invalid encoding is refused, wherever it stands in a batch', () => {
    for (const invalid of vectors.invalid) {
      expect(each.decode(fromHex(invalid))).toBeUndefined();
      for (let place = 0; place < 5; place++) {
        expect(each.decode(fromHex(vectors.multiples.slice(0, 5).with(place, invalid).join('')))).toBeUndefined();
      }
    }
  });

  test('uniform bytes give the listed elements', () => {
    const derived = each.derive(fromHex(Object.keys(vectors.derived).join('')));
    expect(split(each.encode(derived), 32).map(hex)).toEqual(Object.values(vectors.derived));
  });
});

describe('the kernel agrees with @noble/curves', () => {
  test('on which encodings are valid', () => {
    const near = (centre) =>
      Array.from({ length: 60 }, (_, offset) => bytesOf((centre + BigInt(offset - 30)) & (2n ** 256n - 1n)));
    const valid = fc.sample(encoding, runs(100));
    const candidates = [
      ...[0n, P, 2n ** 255n, 2n * P, P / 2n].flatMap(near),
      ...valid.flatMap((each) => [
        each,
        bytesOf(bytesToNumberLE(each) + 2n ** 255n),
        bytesOf(P - bytesToNumberLE(each)),
      ]),
      ...fc.sample(bytes(32), runs(3000)),
    ];
    expectAgreement((each) =>
      candidates.map((candidate) => each.decode(candidate) && hex(each.encode(each.decode(candidate)))),
    );
    expect(candidates.filter((candidate) => group.decode(candidate)).length).toBeGreaterThan(250);
    for (const length of [1, 31, 33]) expectAgreement((each) => each.decode(new Uint8Array(length)));
  });

  test('on derivation, and on batches of every small size', () => {
    const uniform = fc.array(bytes(64), { maxLength: 7 }).map((rows) => Buffer.concat(rows));
    fc.assert(
      fc.property(uniform, (input) =>
        expectAgreement((each) => each.encode(each.decode(each.encode(each.derive(input))))),
      ),
      runs(100),
    );
  });

  test('on sums and equality', () => {
    fc.assert(
      fc.property(encoding, encoding, (first, second) =>
        expectAgreement((each) => {
          const [left, right] = each.decode(Buffer.concat([first, second]));
          const sum = each.add(left, right);
          const [again] = each.decode(each.encode([sum]));
          return [
            each.encode([sum, each.add(left, left)]),
            each.equal(left, right),
            each.equal(sum, again),
            each.equal(sum, left),
          ];
        }),
      ),
      runs(200),
    );
  });

  test.each(['small', 'medium', 'large'])('on multiplication by a %s table', (size) => {
    fc.assert(
      fc.property(scalar, encoding, (factor, point) =>
        expectAgreement((each) => each.encode([each.multiplyFixed(factor, each.table(each.decode(point)[0], size))])),
      ),
      runs(120),
    );
  });

  test.each(['multiScalar', 'multiScalarVartime'])('on %s', (name) => {
    const agreesOn = (terms) =>
      expectAgreement((each) =>
        each.encode([each[name](terms.map(([factor, point]) => [factor, each.decode(point)[0]]))]),
      );
    fc.assert(fc.property(fc.array(fc.tuple(scalar, encoding), { maxLength: 4 }), agreesOn), runs(150));
    agreesOn(zip(fc.sample(scalar, runs(700)), fc.sample(encoding, runs(700))));
  });

  test.each(['small', 'medium', 'large'])('on sums over %s tables', (size) => {
    fc.assert(
      fc.property(fc.array(fc.tuple(scalar, encoding), { maxLength: 4 }), (terms) =>
        expectAgreement((each) =>
          each.encode([
            each.multiScalarFixed(terms.map(([factor, point]) => [factor, each.table(each.decode(point)[0], size)])),
          ]),
        ),
      ),
      runs(30),
    );
  });

  test('on the coefficients of a polynomial with given roots', () => {
    fc.assert(
      fc.property(scalar, fc.array(scalar, { maxLength: 128, size: 'max' }), (leading, roots) =>
        expectAgreement((each) => Buffer.concat(each.expandRoots(leading, roots))),
      ),
      runs(40),
    );
  });

  test('on a sum that cancels, which encodes as zeros', () => {
    for (const point of group.derive(seededRandom('cancel')(64 * 40))) {
      const nothing = group.add(point, group.multiScalar([[bytesOf(ORDER - 1n), point]]));
      expect(group.encode([nothing, point, nothing]).subarray(64)).toEqual(Buffer.alloc(32));
    }
  });

  test('on scalars', () => {
    fc.assert(
      fc.property(scalar, scalar, bytes(128), (left, right, wide) =>
        expectAgreement((each) =>
          [
            each.addScalars(left, right),
            each.subtractScalars(left, right),
            each.multiplyScalars(left, right),
            ...each.reduceScalars(wide),
          ].map(hex),
        ),
      ),
      runs(3000),
    );
    expectAgreement((each) => each.reduceScalars(Buffer.alloc(64, 0xff)).map(hex));
  });

  test('on permutations and look-ups by secret index', () => {
    const points = group.encode(group.derive(seededRandom('rows')(64 * 8)));
    fc.assert(
      fc.property(bytes(64), (uniform) =>
        expectAgreement((each) => {
          const [ranks, repeating] = [
            each.ranks(uniform),
            Uint32Array.from(uniform.subarray(0, 8), (byte) => byte % 8),
          ];
          return [
            ranks,
            each.encode(each.gatherPoints(each.decode(points), ranks)),
            each.gatherScalars(split(points, 32), repeating).map(hex),
            each.scatterEncodings(Buffer.alloc(256, 7), repeating, points),
          ];
        }),
      ),
      runs(100),
    );
    expect([...group.ranks(new Uint8Array(24))]).toEqual([0, 1, 2]);
  });
});

test('a scalar decodes only below the order, and has an inverse', () => {
  fc.assert(
    fc.property(fc.oneof(bytes(32), fc.bigInt(ORDER - 300n, ORDER + 300n).map(bytesOf)), (candidate) => {
      expect(decodeScalars(candidate, 1) !== undefined).toBe(bytesToNumberLE(candidate) < ORDER);
    }),
    runs(500),
  );
  expect(decodeScalars(bytesOf(ORDER), 1)).toBeUndefined();
});

describe('the field, with its limbs at their limits', () => {
  const kernel = new WebAssembly.Instance(new WebAssembly.Module(Buffer.from(KERNEL_BASE64, 'base64'))).exports;
  const start = kernel.memory.grow(1) * 65_536;
  const memory = new Int32Array(kernel.memory.buffer, start, 60);
  const address = (slot) => start + 40 * slot;
  const modP = (value) => ((value % P) + P) % P;
  const numberOf = (limbs) =>
    limbs.reduce((sum, limb, index) => sum + (BigInt(limb) << BigInt(Math.ceil(25.5 * index))), 0n);

  function read(slot) {
    kernel.fieldToBytes(address(5), address(slot));
    return bytesToNumberLE(new Uint8Array(kernel.memory.buffer, address(5), 32));
  }

  function limbs(magnitude, signed = true) {
    const tops = Array.from({ length: 10 }, (_, index) => Math.floor(magnitude * 2 ** (26 - (index % 2))) - 1);
    const bottoms = tops.map((top) => (signed ? -top : 0));
    const mixed = tops.map((max, index) =>
      fc.oneof(fc.constantFrom(max, bottoms[index], 0), fc.integer({ min: bottoms[index], max })),
    );
    return fc.oneof(fc.constantFrom(tops, bottoms), { weight: 9, arbitrary: fc.tuple(...mixed) });
  }

  test.each([
    [4, 4],
    [2, 8],
    [8, 2],
  ])('multiplies magnitudes %i and %i', (first, second) => {
    fc.assert(
      fc.property(limbs(first), limbs(second), (left, right) => {
        memory.set([...left, ...right]);
        kernel.fieldMultiply(address(2), address(0), address(1));
        expect(read(2)).toBe(modP(numberOf(left) * numberOf(right)));
      }),
      runs(1000),
    );
  });

  test('squares, alone and in threes', () => {
    const unsigned = limbs(1 + 2 ** -7, false);
    fc.assert(
      fc.property(
        limbs(4),
        fc.tuple(unsigned, unsigned, unsigned),
        fc.integer({ min: 1, max: 3 }),
        (one, three, count) => {
          memory.set([...three.flat(), ...one]);
          kernel.fieldSquareThree(address(0), count);
          kernel.fieldSquare(address(3), address(3));
          const expected = [...three.map((each) => numberOf(each) ** (2n ** BigInt(count))), numberOf(one) ** 2n];
          expect([0, 1, 2, 3].map(read)).toEqual(expected.map(modP));
        },
      ),
      runs(1000),
    );
  });

  test('reduces fully, around every multiple of p too', () => {
    const limbsOfP = Array.from({ length: 10 }, (_, index) => 2 ** (26 - (index % 2)) - (index === 0 ? 19 : 1));
    const nearMultiple = fc
      .tuple(fc.integer({ min: -6, max: 6 }), fc.integer({ min: -40, max: 40 }))
      .map(([multiple, offset]) => limbsOfP.map((limb, index) => limb * multiple + (index === 0 ? offset : 0)));
    fc.assert(
      fc.property(fc.oneof(limbs(7), nearMultiple), (value) => {
        memory.set(value);
        expect(read(0)).toBe(modP(numberOf(value)));
      }),
      runs(3000),
    );
  });
});
