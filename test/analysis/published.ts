import { readFileSync } from 'node:fs';

export const published = JSON.parse(
  readFileSync(new URL('../fixtures/wang-reiter-figures.json', import.meta.url), 'utf8'),
);
