import pg from 'pg';
import { describe, expect, onTestFinished, test } from 'vitest';
import { postgresFolder } from '../support/postgres.js';
import { requiredTool } from '../support/required-tool.js';
import { addEvent, eventsContract, readEvents } from './events-contract.js';
import { sharedPostgres } from './postgres-rig.js';
import { failure, levelConfig, withStore } from './sets-rig.js';
import { openUsers, SOON } from './users-rig.js';

describe('events in Level', () => eventsContract(levelConfig, 1));

describe.runIf(requiredTool('PostgreSQL', postgresFolder, 'events in PostgreSQL'))('events in PostgreSQL', () => {
  const { postgres, newConfig } = sharedPostgres();
  async function admin() {
    const client = new pg.Client(postgres.url);
    await client.connect();
    onTestFinished(() => client.end());
    return client;
  }

  eventsContract(newConfig, 2);

  test('a reader gets an event whose transaction commits after later ones that it has read', async () => {
    const config = newConfig();
    const [{ site, sets }, client] = [await openUsers(config), await admin()];
    await client.query(`CREATE FUNCTION slow() RETURNS trigger LANGUAGE plpgsql AS
        'BEGIN IF NEW.written = 1 THEN PERFORM pg_advisory_xact_lock(1); END IF; RETURN NEW; END';
      CREATE TRIGGER slow AFTER INSERT ON ${config.table}_events FOR EACH ROW EXECUTE FUNCTION slow();
      SELECT pg_advisory_lock(1)`);
    await site.checkLater('slow@example.org', 'violetharbor7', { user: 'slow' });
    await expect
      .poll(async () => (await client.query('SELECT FROM pg_locks WHERE NOT granted')).rowCount, SOON)
      .toBe(1);
    await withStore(config, (store) => addEvent(store, 'quick'));
    const first = await readEvents(sets.store);
    expect(first.events).toMatchObject([{ user: 'quick' }]);
    expect(await site.lastCheck('slow@example.org', { user: 'slow' })).toEqual({ state: 'waiting' });
    await client.query('SELECT pg_advisory_unlock(1)');
    await expect
      .poll(async () => (await readEvents(sets.store, first.next)).events, SOON)
      .toMatchObject([{ user: 'slow' }]);
  });

  test.each([
    ['create', (table) => `DROP TABLE ${table}_events, ${table}_event_marks`],
    ['write', (table, role) => `REVOKE ALL ON ${table}_events, ${table}_event_marks FROM ${role}`],
  ])('a role that may not %s their tables still checks, and is told what to do', async (name, statement) => {
    const [config, role] = [newConfig(), `cannot_${name}`];
    await withStore(config, async () => {});
    await (await admin()).query(`REVOKE CREATE ON SCHEMA public FROM PUBLIC; CREATE ROLE ${role} LOGIN;
      GRANT SELECT, INSERT, UPDATE, DELETE ON ALL TABLES IN SCHEMA public TO ${role}; ${statement(config.table, role)}`);
    const { site, sets, judge } = await openUsers({ ...config, url: postgres.url.replace('unalike', role) });
    await judge('dana@example.org', 'violetharbor7', { user: 'dana' }, 'reused');
    await site.remove('dana@example.org', { user: 'dana' });
    await expect(readEvents(sets.store)).rejects.toMatchObject(failure('store-failure', 'may create tables'));
  });
});
