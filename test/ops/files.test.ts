import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { z } from 'zod';
import { layOutCluster } from '../../cluster/local/local-cluster.js';
import { loadSiteConfig } from '../../src/client/config.js';
import { readCard } from '../../src/files/card.js';
import { MAX_SECRET_BYTES, secretSchema } from '../../src/files/config-values.js';
import { MAX_CONSORTIUM_FILE_BYTES, readConsortiumFile } from '../../src/files/consortium-file.js';
import { MAX_JSON_DEPTH, parseJsonFile } from '../../src/files/json-file.js';
import { readKeyFile } from '../../src/files/key-file.js';
import { MAX_TEXT_FILE_BYTES, readTextFile } from '../../src/files/text-file.js';
import { MAX_TOML_DEPTH, parseTomlFile, readTomlFile } from '../../src/files/toml-file.js';
import { readPolicyFile } from '../../src/operator/policy-file.js';
import { loadReplicaConfig } from '../../src/replica/config.js';
import { scratchFolder } from './command-line.js';

const dir = scratchFolder();
const REPLICA = join(dir, 'replica-1/replica.toml');
const SITE = join(dir, 'site-1/site.toml');
const KEY = join(dir, 'replica-1/replica.key');
const CARD = join(dir, 'site-1/site-1.card.json');
const CONSORTIUM = join(dir, 'consortium.json');
const READERS = [
  ['a replica config', REPLICA, loadReplicaConfig],
  ['a site config', SITE, loadSiteConfig],
  ['a key file', KEY, readKeyFile],
  ['a card', CARD, readCard],
  ['a consortium file', CONSORTIUM, readConsortiumFile],
] as const;

beforeAll(() => layOutCluster({ dir, sites: 1, titles: ['Bücher 本 📚'] }).then(() => {}));
afterEach(() => void vi.unstubAllEnvs());

/** A changed copy, beside the original so that relative paths still hold. */
function edited(path, change) {
  const copy = join(dirname(path), 'edited');
  writeFileSync(copy, change(readFileSync(path, 'utf8')));
  return copy;
}

const written = (content) => edited(CONSORTIUM, () => content);
const refusal = (pattern) =>
  expect.objectContaining({ code: 'invalid-config', message: expect.stringMatching(pattern) });

const SAVED_FORMS = [
  ['a BOM', (text) => `\ufeff${text}`],
  ['CRLF', (text) => text.replaceAll('\n', '\r\n')],
  ['UTF-16 and CRLF', (text) => Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le')],
  ['big-endian UTF-16', (text) => Buffer.from(`\ufeff${text}`, 'utf16le').swap16()],
  ['UTF-16 and no BOM', (text) => Buffer.from(text, 'utf16le')],
] as const;

describe.each(READERS)('%s', (_name, path, read) => {
  test.each(SAVED_FORMS)('saved with %s reads like a clean one', (_form, save) => {
    expect(JSON.stringify(read(edited(path, save)))).toBe(JSON.stringify(read(path)));
  });

  test('of a newer format is refused, whatever new keys it has', () => {
    const newer = edited(path, (text) =>
      text.replace('format = 1', 'format = 2\nnovel = 1').replace('"format": 1', '"format": 2, "novel": 1'),
    );
    expect(() => read(newer)).toThrow(refusal(/upgrade Unalike/));
  });

  test('that is damaged anywhere is read, or refused in one line that names it', () => {
    const damage = fc.tuple(fc.nat(readFileSync(path).length), fc.nat(8), fc.uint8Array({ maxLength: 4 }));
    const property = fc.property(damage, ([at, cut, added]) => {
      const bytes = readFileSync(path);
      const copy = edited(path, () => Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + cut)]));
      try {
        read(copy);
      } catch (error) {
        expect(error).toEqual(refusal(/^[^\n]*edited: [^\n]+$/));
      }
    });
    fc.assert(property, { seed: 8, numRuns: 150 });
  });
});

describe('a config file', () => {
  test.each([
    ['an unknown key', 'listen =', 'lisen =', /unknown key "lisen"/],
    ['an unknown key in a section', 'security =', 'secure =', /unknown key "consent.smtp.secure"/],
    ['a wrong type', /^port = (\d+)/m, 'port = "$1"', /key "consent.smtp.port": it must be a number/],
    ['a missing key', 'data = "data"', '', /key "data": it is missing/],
    ['a bad address', /^metrics = .*/m, 'metrics = "localhost"', /key "metrics": use host:port/],
    ['a syntax error', 'data = "data"', 'data = data', /line 5 is not valid TOML/],
    ['curly quotes', 'data = "data"', 'data = \u201cdata\u201d', /line 5 .* curly quote/],
    ['a missing key file', 'replica.key', 'lost.key', /key "key": .*lost.key: there is no such file/],
    ['a card in place of the key', 'replica.key', 'replica-1.card.json', /card file, not the key file/],
    ['a secret written in place', '{ file = "replica.key" }', '"hunter2"', /key "key": a secret is written/],
  ])('with %s is refused by key or line', (_name, from, to, message) => {
    expect(() => loadReplicaConfig(edited(REPLICA, (text) => text.replace(from, to)))).toThrow(refusal(message));
  });

  test('in a legacy code page is refused by line', () => {
    const legacy = edited(REPLICA, (text) => Buffer.from(text.replace('"data"', '"données"'), 'latin1'));
    expect(() => loadReplicaConfig(legacy)).toThrow(refusal(/line 5 is not valid UTF-8/));
  });

  test('takes paths relative to itself, and has defaults', () => {
    expect(loadReplicaConfig(REPLICA)).toMatchObject({ data: join(dir, 'replica-1/data'), auditSeconds: 3600 });
    const goal = edited(SITE, (text) => `${text}[time_goal]\nseconds = 2\nmodel = "model.json"\n`);
    expect(loadSiteConfig(goal)).toMatchObject({
      timeoutMs: 15_000,
      timeGoal: { model: join(dir, 'site-1/model.json') },
    });
  });

  test('takes IPv6 addresses', () => {
    const config = edited(REPLICA, (text) => text.replace(/^listen = .*/m, 'listen = "[::]:7001"'));
    expect(loadReplicaConfig(config).listen).toEqual({ host: '::', port: 7001 });
  });

  test('takes its key from the environment', () => {
    const config = edited(REPLICA, (text) => text.replace('file = "replica.key"', 'env = "UNALIKE_TEST_KEY"'));
    expect(() => loadReplicaConfig(config)).toThrow(refusal(/UNALIKE_TEST_KEY is not set/));
    vi.stubEnv('UNALIKE_TEST_KEY', JSON.parse(readFileSync(KEY, 'utf8')).secret);
    expect(loadReplicaConfig(config).identity.publicKey).toEqual(readKeyFile(KEY).publicKey);
  });
});

test.each(SAVED_FORMS)("a policy, and a site's languages, are read from files saved with %s", (_form, save) => {
  const policy = written(save('password_rules = 1\nstanding_days = 180\n'));
  expect(readPolicyFile(policy)).toEqual({ passwordRules: 1, standingDays: 180 });
  const site = edited(SITE, (text) => save(`${text}[passwords]\nlanguages = [\n"de",\n"pt_BR",\n]\n`));
  expect(loadSiteConfig(site).passwords.languages).toEqual(['de', 'pt-br']);
});

test('a policy that sets the protocol is told that there is only one', () => {
  expect(() => readPolicyFile(written('protocol = 2\n'))).toThrow(
    refusal(/key "protocol".*a release runs one protocol/),
  );
});

test('a policy with a number in quotes is told which numbers it may be', () => {
  expect(() => readPolicyFile(written('password_rules = "2"\n'))).toThrow(refusal(/key "password_rules".* 1.*2/));
});

describe('a syntax error', () => {
  test('quotes nothing from the file, which may hold a secret', () => {
    const key = edited(KEY, (text) => text.replace('"secret": "', '"secret": x"'));
    expect(() => readKeyFile(key)).toThrow(refusal(/edited: line 4 is not valid JSON\.$/));
    const config = written('password = hunter2\n');
    expect(() => readTomlFile(config, z.unknown())).toThrow(refusal(/^(?!.*hunter2).*line 1/s));
  });
});

describe('a file that shows one thing and holds another', () => {
  test.each([
    ['a member renamed', (text) => text.replace('"name": "replica-2"', '"name": "friend"'), /summary.replicas/],
    ['a member hidden', (text) => text.replace(/"sites": \[.*?\]/s, '"sites": []'), /summary.sites/],
    ['a policy changed', (text) => text.replace('"queryBudget": 6', '"queryBudget": 1'), /summary.policy/],
    ['a note added', (text) => text.replace('"epoch"', '"audited": true, "epoch"'), /summary.audited/],
    ['a key given twice', (text) => text.replace('"epoch"', '"s\\u0069tes": [], "epoch"'), /repeats a key/],
  ])('is refused: %s', (_name, change, message) => {
    expect(() => readConsortiumFile(edited(CONSORTIUM, change))).toThrow(refusal(message));
  });

  test('is refused: a card with another name', () => {
    const card = edited(CARD, (text) => text.replace('site-1', 'site-2'));
    expect(() => readCard(card)).toThrow(refusal(/changed after it was signed/));
  });
});

describe('limits', () => {
  test('a file is read up to its limit, and no further', () => {
    expect(readTextFile(written('#'.repeat(MAX_TEXT_FILE_BYTES)))).toHaveLength(MAX_TEXT_FILE_BYTES);
    const huge = written('');
    truncateSync(huge, 8 * MAX_CONSORTIUM_FILE_BYTES);
    expect(() => readTextFile(huge)).toThrow(refusal(/over the limit/));
    expect(() => readConsortiumFile(huge)).toThrow(refusal(/over the limit/));
  });

  test('a consortium file may be far larger than a config', () => {
    const padded = edited(CONSORTIUM, (text) => text + ' '.repeat(8 * MAX_TEXT_FILE_BYTES));
    expect(readConsortiumFile(padded).id).toEqual(readConsortiumFile(CONSORTIUM).id);
  });

  test('a secret is read up to its limit', () => {
    const secret = (bytes) => secretSchema(dir).safeParse({ file: written('s'.repeat(bytes)) });
    expect(secret(MAX_SECRET_BYTES).data).toHaveLength(MAX_SECRET_BYTES);
    expect(secret(100 * MAX_SECRET_BYTES).error?.message).toMatch(/over the limit/);
  });

  test('nesting is followed up to its limit', () => {
    const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);
    expect(parseJsonFile(written(nested(MAX_JSON_DEPTH)))).toHaveLength(1);
    expect(() => parseJsonFile(written(nested(400_000)))).toThrow(refusal(/nested more than/));
    expect(parseTomlFile(written(`a = ${nested(MAX_TOML_DEPTH)}`)).a).toHaveLength(1);
    expect(() => parseTomlFile(written(`a = ${nested(400_000)}`))).toThrow(refusal(/line 1 .*nested/));
  });
});
