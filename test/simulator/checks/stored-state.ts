/** Compares what the directory stores with the model, since many operations answer `done` whatever they did. */
import { isDeepStrictEqual } from 'node:util';
import { ANSWER_BYTES } from '../../../src/crypto/answer-list.js';
import type { ConsentRecord, Entry, QueryRecord, StandingConsent } from '../../../src/protocol/generated/messages.js';
import type { StateReader } from '../../../src/replica/consensus/application.js';
import * as tables from '../../../src/replica/directory/tables.js';
import { countEntries, entriesOf } from './model/entries.js';
import { type Consent, type Query, type Standing, type State, text } from './model/state.js';

/** Every id that the history has named, since the record of one that the model has dropped must be gone too. */
export interface Ids {
  readonly accounts: Set<string>;
  readonly consents: Set<string>;
  readonly queries: Set<string>;
}

const DAY_MS = 86_400_000;
const bytes = (id: string) => Buffer.from(id, 'hex');
const ownerOf = ({ site, onion }: Entry) => site || text(onion.key);
const useOf = ({ use }: Consent | ConsentRecord) =>
  use && [use.givenAt, use.holders, use.noticed, use.withdrawn, use.turn];

function consentPair(record: ConsentRecord | undefined, consent: Consent | undefined) {
  const shared = (each: Consent | ConsentRecord) => {
    const { expiresAt, attested, standingAttested, mailed, locked, denied } = each;
    return { expiresAt, attested, standingAttested, mailed, locked, denied, use: useOf(each) ?? undefined };
  };
  return [
    record && {
      ...shared(record),
      grant: record.grantedBy,
      responders: record.responders.map(ownerOf),
      answering: record.answering?.entries.map(ownerOf),
      counts: [record.resends, record.queries.length, record.entryAdded],
    },
    consent && {
      ...shared(consent),
      grant: consent.grant,
      responders: consent.responders,
      answering: consent.answering,
      counts: [consent.resentAt.length, consent.spent.size, consent.addedEntry],
    },
  ];
}

function queryPair(record: QueryRecord | undefined, query: Query | undefined) {
  const responders = record?.responders.map(({ site, key }) => site || text(key));
  const answerAt = (row: number) => text(record.sealed.list.subarray(row * ANSWER_BYTES, (row + 1) * ANSWER_BYTES));
  return [
    record && {
      responders,
      sealed: record.sealed?.answered.map((position, row) => [responders[position], answerAt(row)]),
      accusations: record.accusations.map(({ position, replica }) => ({ position, replica })),
    },
    query && {
      responders: query.responders,
      sealed: query.sealed && [...query.sealed],
      accusations: query.accusations,
    },
  ];
}

function standingPair(record: StandingConsent | undefined, standing: Standing | undefined) {
  const shared = ({
    givenAt,
    stoppedAt,
    queries,
    queriesPerSite,
    answered,
    uses,
    carried,
  }: Standing | StandingConsent) => ({
    ...{ givenAt, stoppedAt, queries, queriesPerSite, answered },
    uses: [carried, uses].map((some) => some.map((use) => [use.site, use.queries, use.mailed])),
  });
  return [
    record && { ...shared(record), consent: text(record.consent), days: (record.expiresAt - record.givenAt) / DAY_MS },
    standing && { ...shared(standing), consent: standing.consent, days: standing.days },
  ];
}

/** Each part of the state: its name, what is stored, and what the model has. */
function* parts(stored: StateReader, model: State, ids: Ids, time: number) {
  const { live, roster } = model;
  for (const account of ids.accounts) {
    const entries = tables.entryLists.get(stored, bytes(account))?.entries ?? [];
    yield [
      'entries',
      entries.map((entry) => [ownerOf(entry), entry.listedAt]).sort(),
      [...entriesOf(model, account)].sort(),
    ];
    yield [
      'a standing consent',
      ...standingPair(tables.standings.get(stored, bytes(account)), live.standings.get(account)),
    ];
  }
  for (const { name } of roster.sites) {
    yield [
      `the count of ${name}'s entries`,
      tables.entryCounts.get(stored, name)?.entries ?? 0,
      countEntries(model, name),
    ];
    yield [`${name}'s omissions`, tables.omissions.get(stored, name)?.lists, model.omissions.get(name)];
  }
  yield ['suspensions', tables.suspensions.get(stored)?.sites ?? [], [...model.suspended]];
  yield ['relisting sites', tables.relisting.get(stored)?.sites ?? [], [...model.relisting]];
  const generation = tables.keyGeneration.get(stored);
  const dealings = generation?.epoch === roster.epoch ? generation.dealings : [];
  yield ['dealings', dealings.map(({ dealer, dropped }) => ({ dealer, dropped })), model.dealings];
  yield ['having a mix key', tables.mixKey.get(stored)?.epoch === roster.epoch, model.mixKey !== undefined];
  for (const id of ids.consents) {
    yield ['a consent', ...consentPair(tables.consents.get(stored, bytes(id)), live.consents.get(id))];
  }
  for (const id of ids.queries) {
    const [record, query] = [tables.queries.get(stored, bytes(id)), live.queries.get(id)];
    if (record || !(time > query?.forgetAt)) yield ['a query', ...queryPair(record, query)];
  }
}

/** Says where the two differ, if they do. What was to be forgotten before `time` may be gone. */
export function differenceFrom(model: State, stored: StateReader, ids: Ids, time = model.time) {
  for (const [what, actual, expected] of parts(stored, model, ids, time)) {
    if (isDeepStrictEqual(actual, expected)) continue;
    return `${what} as ${JSON.stringify(actual)}; the model as ${JSON.stringify(expected)}`;
  }
  return undefined;
}
