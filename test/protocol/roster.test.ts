import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { hash } from '../../src/crypto/hash.js';
import { MAX_FRAME_TO_SITE_BYTES } from '../../src/net/link.js';
import { decode, encode } from '../../src/protocol/codec.js';
import {
  approvalStatement,
  extendConsortium,
  handoverStatement,
  handoversAfter,
} from '../../src/protocol/consortium.js';
import { draftRoster, MAX_REPLICAS, MAX_SITES, parseRoster } from '../../src/protocol/roster.js';
import { times } from '../net/lone-listener.js';
import { idealDirectory } from '../support/ideal-directory.js';
import { field } from '../support/raw-frames.js';

const SEEDED = { seed: 1729, numRuns: 200 };
const { consortium, replicas: signers } = idealDirectory();
const first = consortium.current;

const refusal = (words = '') =>
  expect.objectContaining({ code: 'invalid-config', message: expect.stringContaining(words) });
const changed = (changes, roster = first) =>
  encode('RosterRecord', { ...decode('RosterRecord', roster.bytes), ...changes });

/** Members whose every field is as long as it may be. */
function members(replicas: number, sites: number) {
  const member = (name) => ({ name: name.padEnd(63, '.'), key: hash('key', name) });
  const address = `${'h'.repeat(253)}:65535`;
  return {
    replicas: times(replicas, (at) => ({ ...member(`r${at}`), shareKey: hash('share', at), address })),
    sites: times(sites, (at) => ({ ...member(`s${at}`), title: '𝔘'.repeat(80) })),
  };
}

function handoverTo(next, outgoing = first, indices = [0, 1, 2]) {
  const ending = { roster: next.bytes, sequence: 32, root: hash('root') };
  const statement = handoverStatement(outgoing, ending);
  return {
    ...ending,
    signatures: indices.map((replica) => ({ replica, signature: signers[replica].sign(statement) })),
  };
}

describe('a roster', () => {
  test('reads back as it was drafted, with quorums that meet in a correct replica and need no faulty one', () => {
    const title = fc.string({ unit: fc.constantFrom(...'a Z<"é網𝔘'), minLength: 1, maxLength: 80 });
    const sizes = [fc.integer({ min: 4, max: MAX_REPLICAS }), fc.nat(20)];
    const property = fc.property(...sizes, title, (replicas, sites, name) => {
      const content = { name, ...members(replicas, sites), policy: first.policy, reinstated: [] };
      const roster = parseRoster(draftRoster(content).bytes);
      expect(roster).toMatchObject(content);
      expect(roster.faults).toBe(Math.ceil(replicas / 3) - 1);
      expect(2 * roster.quorum - replicas).toBeGreaterThan(roster.faults);
      expect(roster.quorum).toBeLessThanOrEqual(replicas - roster.faults);
      expect(roster.member(content.replicas.at(-1).key)).toMatchObject({ role: 'replica', index: replicas - 1 });
    });
    fc.assert(property, { ...SEEDED, numRuns: 30 });
  });

  test('with one byte changed is refused, or is another consortium', () => {
    const property = fc.property(fc.nat(first.bytes.length - 1), fc.integer({ min: 1, max: 255 }), (at, mask) => {
      const bytes = Buffer.from(first.bytes);
      bytes[at] ^= mask;
      let id;
      try {
        id = parseRoster(bytes).consortiumId;
      } catch (error) {
        expect(error).toEqual(refusal());
      }
      expect(id).not.toEqual(first.consortiumId);
    });
    fc.assert(property, SEEDED);
  });

  test('holds the most members with the longest names', () => {
    expect(parseRoster(changed(members(MAX_REPLICAS, MAX_SITES))).sites).toHaveLength(MAX_SITES);
  });

  const [site] = first.sites;
  test.each([
    ['at least 4 replicas', members(3, 0)],
    ['replicas', members(MAX_REPLICAS + 1, 0)],
    ['sites', members(4, MAX_SITES + 1)],
    ['it is over', members(4, 10 * MAX_SITES)],
    ['share a name or a key', { sites: [site, { ...site, name: 'other' }] }],
    ['share a name or a key', { sites: [{ ...site, name: first.replicas[0].name }] }],
    ['share a name or a key', { sites: [{ ...site, key: first.replicas[0].key }] }],
    ['sites.0.key', { sites: [{ ...site, key: site.key.subarray(1) }] }],
    ['sites.0.title', { sites: [{ ...site, title: 'Shop\r\nBcc: x' }] }],
    ['sites.0.name', { sites: [{ ...site, name: '../shop' }] }],
    ['replicas.0.address', { replicas: first.replicas.map((each) => ({ ...each, address: 'host:65536' })) }],
    ['policy', { policy: undefined }],
    ['over f+1', { policy: { ...first.policy, attestations: 3 } }],
    ['upgrade Unalike', { format: 2 }],
    ['not the first one', { epoch: 1 }],
  ])('is refused with the cause: %s', (cause, changes) => {
    expect(() => parseRoster(changed(changes))).toThrow(refusal(cause));
  });
});

describe('a handover', () => {
  const second = draftRoster({ ...first, name: 'Second' }, first);

  test('takes effect exactly when a quorum of distinct replicas signed it', () => {
    const property = fc.property(fc.array(fc.nat(3), { maxLength: 5 }), (indices) => {
      const extend = () => extendConsortium(consortium, handoverTo(second, first, indices));
      if (indices.length < 3 || new Set(indices).size < indices.length) expect(extend).toThrow(refusal('quorum'));
      else expect(extend()).toMatchObject({ id: consortium.id, current: { epoch: 1, name: 'Second' } });
    });
    fc.assert(property, SEEDED);
  });

  test('is refused with any byte of its roster, root or signatures changed', () => {
    const property = fc.property(fc.nat(4), fc.nat(), fc.integer({ min: 1, max: 255 }), (part, at, mask) => {
      const handover = decode('Handover', encode('Handover', handoverTo(second)));
      const bytes = [handover.roster, handover.root, ...handover.signatures.map(({ signature }) => signature)][part];
      bytes[at % bytes.length] ^= mask;
      expect(() => extendConsortium(consortium, handover)).toThrow(refusal('quorum'));
    });
    fc.assert(property, SEEDED);
  });

  test('is refused when replayed, moved, made of approvals, or leads to a roster that may not follow', () => {
    const genuine = handoverTo(second);
    const approvals = [0, 1, 2].map((replica) => ({
      replica,
      signature: signers[replica].sign(approvalStatement(second)),
    }));
    const extend =
      (handover, chain = consortium) =>
      () =>
        extendConsortium(chain, handover);
    const toChanged = (changes) => extend(handoverTo({ bytes: changed(changes, second) }));
    expect(extend(genuine, extend(genuine)())).toThrow(refusal('quorum'));
    expect(extend(genuine, idealDirectory({ sites: 1 }).consortium)).toThrow(refusal('quorum'));
    expect(extend({ ...genuine, sequence: 33 })).toThrow(refusal('quorum'));
    expect(extend({ ...genuine, signatures: approvals })).toThrow(refusal('quorum'));
    expect(toChanged({ epoch: 2 })).toThrow(refusal('does not follow'));
    expect(toChanged({ previous: hash('other') })).toThrow(refusal('does not follow'));
    expect(toChanged({ policy: { ...first.recordedPolicy, hashPasses: 9 } })).toThrow(
      refusal('hashPasses cannot change'),
    );
    expect(toChanged({ policy: { ...first.recordedPolicy, protocol: 2 } })).toThrow(refusal('cannot go back'));
    expect(toChanged({ policy: { ...first.recordedPolicy, protocol: 4 } })).toThrow(refusal('upgrade Unalike'));
  });

  test('is served in pages that stay small and leave none out', () => {
    const handovers = times(40, (sequence) => ({ sequence, roster: field(1, Buffer.alloc(sequence * 12_000)) }));
    const served = [];
    while (served.length < handovers.length) {
      const page = handoversAfter({ handovers }, served.length);
      expect(page.firstEpoch).toBe(served.length + 1);
      expect(page.handovers.length).toBeGreaterThan(0);
      expect(encode('Handovers', page).length).toBeLessThan(MAX_FRAME_TO_SITE_BYTES);
      served.push(...page.handovers);
    }
    expect(served.map(({ sequence }) => sequence)).toEqual(times(40, (at) => at));
    expect(handoversAfter({ handovers }, Number.MAX_SAFE_INTEGER).handovers).toEqual([]);
  });
});
