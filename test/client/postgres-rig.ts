import { afterAll, beforeAll } from 'vitest';
import { startPostgres } from '../support/postgres.js';
import { KEY } from './sets-rig.js';

/** One server for the tests of a `describe`. `newConfig` names an empty store on it. */
export function sharedPostgres() {
  const postgres = {};
  let tables = 0;
  beforeAll(async () => void Object.assign(postgres, await startPostgres()));
  afterAll(() => postgres.close?.());
  const newConfig = () => ({ kind: 'postgres', url: postgres.url, table: `sets_${++tables}`, key: KEY, oldKeys: [] });
  return { postgres, newConfig };
}
