/** Which sentences a page or a mail has, by what is known of its consent. */
import { expect, test } from 'vitest';
import { Catalogue, Language, phrasesSchema } from '../../src/replica/consent/catalogue.js';
import { consentMail } from '../../src/replica/consent/consent-mail.js';
import { renderPage, showsProblem } from '../../src/replica/consent/pages.js';

const { phrases } = new Catalogue().choose(['en']);
/** A language in which each phrase is its key. */
const KEYS = new Language('en', Object.fromEntries(Object.keys(phrases).map((key) => [key, `[${key}]`])));
const FACTS = { state: 'pending', needed: 2, mailers: ['a', 'b', 'c'], attested: [], locked: ['a'], unmailed: [] };
const TICKED = { offer: { attested: ['a'], days: 30 } };

function keysOn(state, { facts, problem, ...view }) {
  const page = renderPage({ state, facts: { ...FACTS, ...facts }, ...view }, { problem }, KEYS, { faults: 1 });
  return [...String(page).matchAll(/\[([\w.-]+)\]/g)].map(([, key]) => key);
}

test.each([
  ['open', {}, 'code.needed', 'problem.wrong-code'],
  ['open', { facts: { attested: ['b'] } }, 'code.last', 'code.needed'],
  ['open', { problem: 'wrong-code' }, 'problem.wrong-code', 'code.superseded'],
  ['open', { facts: TICKED, canGiveStanding: true }, 'offer.label', 'code.last'],
  ['open', { facts: TICKED }, 'deny.hint', 'offer.label'],
  ['open', { facts: { quiet: true } }, 'deny.hint', 'quiet.text'],
  ['open', { standing: 'standing' }, 'deny.hint', 'done.standing'],
  ['confirmed', { facts: TICKED, canGiveStanding: true }, 'confirmed.tick', 'done.once'],
  ['confirmed', { facts: TICKED }, 'done.once', 'confirmed.tick'],
  ['confirmed', { canGiveStanding: true }, 'confirmed.next', 'confirmed.tick'],
  ['done', { facts: { state: 'granted', granted: true, quiet: true } }, 'deny.late', 'quiet.text'],
  ['done', { facts: { state: 'granted', hasStanding: true }, standing: 'standing' }, 'done.standing', 'done.hint'],
  ['locked', {}, 'locked.next', 'locked.text'],
  ['locked', { facts: { locked: ['a', 'b'] } }, 'locked.text', 'locked.next'],
  ['locked', { facts: { locked: ['a', 'b'], attested: ['b'] } }, 'locked.next', 'locked.text'],
  ['locked', { facts: { quiet: true } }, 'locked.text', 'locked.next'],
  ['denying', { deniedHere: true }, 'lookAgain', 'quiet.hint'],
  ['unheeded', { deniedHere: true, standing: 'stopped' }, 'stopped.text', 'deny.button'],
  ['unheeded', { deniedHere: true, facts: { quiet: true } }, 'quiet.text', 'quiet.hint'],
  ['denied', { facts: { state: 'denied' } }, 'denied.again', 'quiet.text'],
  ['denied', { facts: { state: 'denied', quiet: true } }, 'quiet.text', 'denied.again'],
])('a link that is %s, with %j, says %s and not %s', (state, view, said, unsaid) => {
  const keys = keysOn(state, view);
  expect([keys.includes(said), keys.includes(unsaid)]).toEqual([true, false]);
});

test('only a page with a form shows what was wrong with it', () => {
  const shows = (state) => showsProblem({ state }, { problem: 'no-action' });
  expect([...['open', 'standing', 'done'].map(shows), showsProblem({ state: 'open' }, {})]).toEqual([
    true,
    true,
    false,
    false,
  ]);
});

test("an operator's phrase may have no placeholder that the English lacks", () => {
  const isTaken = (footer) => phrasesSchema.safeParse({ footer }).success;
  expect(['{operator}', '{operator} {site}', 'nobody'].map(isTaken)).toEqual([true, false, false]);
});

test('a stop link has its form only while there is a standing consent', () => {
  const hasForm = (state) => String(renderPage({ state }, {}, KEYS, {})).includes('[stop.button]');
  expect(['standing', 'stopping', 'stopped'].map(hasForm)).toEqual([true, false, false]);
});

test('a mail says why there are several only if there are', () => {
  const explains = (needed) =>
    consentMail({
      facts: { ...FACTS, needed, confirmBy: 0 },
      language: KEYS,
      consortium: '',
      link: '',
    }).text.raw.includes('[mail.why]');
  expect([1, 2].map(explains)).toEqual([false, true]);
});
