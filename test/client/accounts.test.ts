import fc from 'fast-check';
import { expect, test } from 'vitest';
import { accountKey, canonicalAccount } from '../../src/protocol/account.js';
import cases from '../fixtures/addresses.json' with { type: 'json' };

const refused = expect.objectContaining({ name: 'UnalikeError', code: 'invalid-account' });

test.each(cases.pairs)('$why', ({ a, b, same }) => {
  expect(canonicalAccount(a) === canonicalAccount(b)).toBe(same);
});

test.each([
  ...cases.invalid,
  'Dana <dana@example.org>',
  '"dana reyes"@example.org',
  'dana@127.0.0.1',
  'dana@[::1]',
  'dana@localhost',
  'dana@example..org',
  'dana@-example.org',
  'dana@example.org..',
  'dana@example.org\uff0fx',
  'da\u0000na@example.org',
  'da\u202ena@example.org',
  'da\ud800na@example.org',
  'a\u037eb@example.org',
  '._-@proton.me',
])('%j is refused', (address) => {
  expect(() => canonicalAccount(address)).toThrow(refused);
});

test.each([[undefined], [null], [7], [{}], [['dana@example.org']]])('%j is no address', (value) => {
  expect(() => canonicalAccount(value)).toThrow(refused);
});

test.each([
  ['Dana+shop@hotmail.co.uk', 'dana@hotmail.co.uk'],
  ['dana+shop@live.com', 'dana@live.com'],
  ['dana+shop@mac.com', 'dana@icloud.com'],
  ['shop@dana.fastmail.fm', 'dana@fastmail.fm'],
  ['shop+x@dana.sent.com', 'dana@sent.com'],
  ['shop@dana-reyes.fastmail.com', 'unalike@dana-reyes.fastmail.com'],
  ['shop@a.dana.fastmail.com', 'shop@a.dana.fastmail.com'],
  ['da-na.r_+x@protonmail.ch', 'danar@protonmail.ch'],
  ['dana.reyes@pm.me', 'danareyes@pm.me'],
  ['dana.reyes+x@yandex.kz', 'dana-reyes@yandex.ru'],
  ['+79161234567@yandex.ru', '79161234567@yandex.ru'],
  ['+79161234567+shop@ya.ru', '79161234567@yandex.ru'],
  ['+79161234567@example.org', '+79161234567@example.org'],
  ['shop@dana.33mail.com', 'unalike@dana.33mail.com'],
  ['help@33mail.com', 'help@33mail.com'],
  ['d.ana@mail.gmail.com', 'd.ana@mail.gmail.com'],
  ['dana@GMAIL\u3002com', 'dana@gmail.com'],
  ['dana@fa\u00df.example', 'dana@xn--fa-hia.example'],
  ['dana..r.@docomo.ne.jp', 'dana..r.@docomo.ne.jp'],
  ["o'neil@example.org", "o'neil@example.org"],
])('mail for %s goes to %s', (typed, canonical) => {
  expect(canonicalAccount(typed)).toBe(canonical);
});

test('the longest address is taken, and a longer one is refused however long it is', () => {
  const domain = (last) => `${'b'.repeat(63)}.${'c'.repeat(63)}.${'d'.repeat(last)}`;
  expect(canonicalAccount(`${'a'.repeat(64)}@${domain(61)}`)).toHaveLength(254);
  for (const address of [`${'a'.repeat(64)}@${domain(62)}`, `${'a'.repeat(65)}@x.org`, `${'a'.repeat(1e7)}@x.org`]) {
    expect(() => canonicalAccount(address)).toThrow(refused);
  }
});

test('a canonical address is its own canonical form, and is safe in a mail header', () => {
  const part = fc.string({
    unit: fc.constantFrom(...'aEjJ.+-_ßİΣé\u0301\u030c\u212a\u00ad😀', '。'),
    minLength: 1,
    maxLength: 6,
  });
  const domain = fc.constantFrom('gmail.com', 'proton.me', 'ya.ru', 'fastmail.com', '33mail.com', 'example.org.');
  let accepted = 0;
  fc.assert(
    fc.property(part, fc.option(part, { freq: 2 }), domain, (local, label, parent) => {
      let canonical;
      try {
        canonical = canonicalAccount(`${local}@${label === null ? '' : `${label}.`}${parent}`);
      } catch (error) {
        return void expect(error).toEqual(refused);
      }
      accepted += 1;
      expect(canonicalAccount(canonical)).toBe(canonical);
      expect(canonical).toMatch(/^[^\s@<>,;:"]+@[a-z0-9.-]+$/);
    }),
    { seed: 5, numRuns: 5000 },
  );
  expect(accepted).toBeGreaterThan(1000);
});

test('one address has another key in each consortium', () => {
  const [first, second] = [1, 2].map((id) => accountKey(Buffer.alloc(32, id), 'dana@example.org'));
  expect(first).toHaveLength(32);
  expect(first).not.toEqual(second);
});
