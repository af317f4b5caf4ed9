import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path/posix';
import { expect, test } from 'vitest';

/** From the top down. A layer may import any layer of a lower row, and none beside it. */
const ROWS = [
  ['src/cli'],
  ['cluster', 'integrations/better-auth'],
  ['src/operator'],
  ['src/replica', 'src/client'],
  ['src/analysis', 'src/net'],
  ['src/files'],
  ['src/protocol'],
  ['src/curve-pool'],
  ['src/runtime', 'src/crypto'],
];
const LAYERS = Object.fromEntries(
  ROWS.flatMap((row, index) => row.map((layer) => [layer, ROWS.slice(index + 1).flat()])),
);

const sources = ['src', 'cluster', 'integrations/better-auth']
  .flatMap((root) =>
    readdirSync(root, { recursive: true }).map((file) => join(root, String(file).replaceAll('\\', '/'))),
  )
  .filter((file) => file.endsWith('.ts') && !file.includes('/generated/'))
  .map((file) => {
    const text = readFileSync(file, 'utf8');
    const named = [...text.matchAll(/(?:from |import |import\()'([^']+)'/g)].map(([, name]) => name);
    return { file, text, imports: named.map((name) => (name.startsWith('.') ? join(dirname(file), name) : name)) };
  });

const layerOf = (path) => Object.keys(LAYERS).find((layer) => path.startsWith(`${layer}/`));
const within = (folder) => sources.filter(({ file }) => file.startsWith(`${folder}/`));
const offending = (files, wrong) =>
  files.flatMap(({ file, imports }) => imports.filter((to) => wrong(to, file)).map((to) => `${file} -> ${to}`));

test('imports point one way', () => {
  expect(sources.filter(({ file }) => !layerOf(file))).toEqual([]);
  expect(offending(within('src/client'), (to) => layerOf(to) === 'src/net')).not.toEqual([]);
  const backwards = (to, file) =>
    /^(test|bench)\//.test(to) || (layerOf(to) && ![layerOf(file), ...LAYERS[layerOf(file)]].includes(layerOf(to)));
  expect(offending(sources, backwards)).toEqual([]);
});

test('consensus knows nothing of the directory, or of the rest of a replica', () => {
  const outside = (to) => to.startsWith('src/replica/') && !to.startsWith('src/replica/consensus/');
  expect(offending(within('src/replica/consensus'), outside)).toEqual([]);
});

test.each(['src/replica/consensus', 'src/replica/directory'])(
  '%s reads no clock, randomness, disk or network',
  (folder) => {
    const files = within(folder);
    expect(files.length).toBeGreaterThan(5);
    expect(offending(files, (to) => /^(node:(?!crypto$)|level|pino|@grpc)/.test(to))).toEqual([]);
    const impure =
      /Date\.now|new Date\(\)|performance\.|Math\.random|randomBytes|randomInt|setTimeout|setInterval|process\./;
    expect(files.filter(({ text }) => impure.test(text)).map(({ file }) => file)).toEqual([]);
  },
);

test('the cryptography does no I/O', () => {
  expect(offending(within('src/crypto'), (to) => !/^(src\/crypto\/|node:crypto$|@noble\/)/.test(to))).toEqual([]);
});
