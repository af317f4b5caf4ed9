import { spawnSync } from 'node:child_process';
import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import { afterEach, beforeAll, describe, expect, test, vi } from 'vitest';
import { z } from 'zod';
import { layOutCluster } from '../../cluster/local/local-cluster.js';
import { loadSiteConfig } from '../../src/client/config.js';
import { readCard } from '../../src/files/card.js';
import { MAX_CONSORTIUM_FILE_BYTES, readConsortiumFile } from '../../src/files/consortium-file.js';
import { MAX_JSON_DEPTH, parseJson, parseJsonFile } from '../../src/files/json-file.js';
import { readKeyFile } from '../../src/files/key-file.js';
import { commandOutput, MAX_SECRET_BYTES, secretSchema } from '../../src/files/secret.js';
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
] as const;

describe.each(READERS)('%s', (_name, path, read) => {
  test.each(SAVED_FORMS)('saved with %s reads like a clean one', (_form, save) => {
    expect(JSON.stringify(read(edited(path, save)))).toBe(JSON.stringify(read(path)));
  });

  test('in UTF-16 with no byte-order mark is refused, with the way out', () => {
    expect(() => read(edited(path, (text) => Buffer.from(text, 'utf16le')))).toThrow(refusal(/save it as UTF-8/));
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
    ['curly quotes', 'data = "data"', 'data = \u201cdata\u201d', /line 5 is not valid TOML at column 8/],
    ['a variable in a path', 'data = "data"', 'data = "$HOME/data"', /key "data": write the path out/],
    ['an escape in a path', 'data = "data"', 'data = "..\\new"', /key "data": write the path out/],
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

  test.each([
    ['digits', (file) => JSON.parse(file).secret],
    ['whole file', (file) => file],
  ])("takes its key's %s from the environment or a command", (_form, pick) => {
    vi.stubEnv('UNALIKE_TEST_KEY', pick(readFileSync(KEY, 'utf8')));
    for (const source of ['env = "UNALIKE_TEST_KEY"', 'command = ["printenv", "UNALIKE_TEST_KEY"]']) {
      const config = edited(REPLICA, (text) => text.replace('file = "replica.key"', source));
      expect(loadReplicaConfig(config).identity.publicKey).toEqual(readKeyFile(KEY).publicKey);
    }
  });
});

describe('a secret', () => {
  const node = (script) => ({ command: [process.execPath, '-e', script] });
  const read = (source) => secretSchema(dir).safeParse(source);

  test('is the same from a file, a variable and a command, whatever white space is around it', () => {
    const text = ' pass wörd\r\n';
    vi.stubEnv('UNALIKE_TEST_SECRET', text);
    const sources = [{ file: written(text) }, { env: 'UNALIKE_TEST_SECRET' }, { command: ['cat', 'edited'] }];
    expect(sources.map((source) => read(source).data)).toEqual(Array(3).fill('pass wörd'));
  });

  test('comes from a command that no shell has read', () => {
    expect(read({ command: ['echo', '$HOME; `id` *'] }).data).toBe('$HOME; `id` *');
  });

  test.each([
    ['fails', node('console.log("hunter2"); console.error("hunter2"); process.exit(3)'), /exit code 3/],
    ['is killed', node('console.log("hunter2"); process.kill(process.pid)'), /SIGTERM/],
    ['prints nothing', node('console.log(); console.error("hunter2")'), /printed nothing/],
    ['prints without end', { command: ['yes', 'hunter2'] }, /over the limit/],
    ['prints no text', node('process.stdout.write(Buffer.from("hunter2\\xff", "latin1"))'), /not valid UTF-8/],
    ['is one string', { command: ['echo hunter2'] }, /no such program.*separate strings/],
    ['stands beside a file', { command: ['echo', 'hunter2'], file: 'a' }, /a secret is written/],
    ['is a variable that is not set', { env: 'UNALIKE_TEST_UNSET' }, /UNALIKE_TEST_UNSET is not set/],
  ])('whose source %s is refused with the cause, and none of its output', (_name, source, cause) => {
    expect(read(source).error?.message).toMatch(cause);
    expect(read(source).error?.message).not.toContain('hunter2');
  });

  test('is not waited for without end', () => {
    const { command } = node('process.on("SIGTERM", () => {}); setInterval(() => {}, 1000)');
    expect(() => commandOutput(command, dir, 300)).toThrow(refusal(/did not finish within 0.3 s/));
  });
});

test('a file that cannot be written whole keeps its old content', () => {
  const path = written('old');
  const script = `(await import('./dist/src/files/write-file.js')).replaceFile(process.argv[1], 'x'.repeat(100_000))`;
  const limited = ['-c', 'ulimit -f 8; exec "$@"', 'sh', process.execPath, '--input-type=module', '-e', script, path];
  expect(spawnSync('sh', limited, { encoding: 'utf8' }).stderr).toContain('EFBIG');
  expect(readFileSync(path, 'utf8')).toBe('old');
});

test('any text is read as JSON.parse reads it, or refused by line', () => {
  const piece = fc.constantFrom(...'{}[]",:\\ \n\t\v\f\u00a0\u2028\x01/*-+.019eEu', 'true', 'null', '"a"', '\\u00e9');
  const text = fc.oneof(fc.json({ maxDepth: 3 }), fc.string({ unit: piece, minLength: 1, maxLength: 8 }));
  const property = fc.property(text, (each) => {
    let value: unknown;
    try {
      value = JSON.parse(each);
    } catch {
      return void expect(() => parseJson('text', each)).toThrow(refusal(/line \d+|empty/));
    }
    expect(parseJson('text', each)).toEqual(value);
  });
  fc.assert(property, { seed: 3, numRuns: 5000 });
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
