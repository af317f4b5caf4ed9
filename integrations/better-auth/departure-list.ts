/** Where departures wait for the site to take them, so that they outlast this process. */
import { type AuthContext, getCurrentAdapter, type Verification } from 'better-auth';
import { isOnlyCached, Note, noteLifetime } from './notes.js';

const PREFIX = 'unalike-departure:';
const PAGE = 100;

export interface DepartureList {
  add(entry: string): Promise<void>;
  some(): Promise<string[]>;
  drop(entry: string): Promise<void>;
}

/** One row each, past the cache and any hashing of identifiers, so that they can be listed. */
function inTable({ adapter }: AuthContext): DepartureList {
  const model = 'verification';
  const ours = { field: 'identifier', operator: 'starts_with', value: PREFIX } as const;
  // The request may have a transaction open, and SQLite has only the one connection.
  const database = () => getCurrentAdapter(adapter);
  return {
    async add(value) {
      const times = { createdAt: new Date(), updatedAt: new Date(), expiresAt: noteLifetime() };
      await (await database()).create({ model, data: { identifier: PREFIX + crypto.randomUUID(), value, ...times } });
    },
    async some() {
      const rows = await (await database()).findMany<Verification>({ model, where: [ours], limit: PAGE });
      return rows.map(({ value }) => value);
    },
    async drop(value) {
      await (await database()).deleteMany({ model, where: [ours, { field: 'value', value }] });
    },
  };
}

/** A cache cannot be listed, so all are in one note. It may lose some, which is why the process also remembers its own. */
function inCache(context: AuthContext): DepartureList {
  const note = new Note(context, 'departures', '');
  const some = async (): Promise<string[]> => JSON.parse((await note.read()) ?? '[]');
  return {
    add: async (entry) => note.write(JSON.stringify([...(await some()), entry])),
    some,
    drop: async (entry) => note.write(JSON.stringify((await some()).filter((each) => each !== entry))),
  };
}

export const departureList = (context: AuthContext) => (isOnlyCached(context) ? inCache(context) : inTable(context));
