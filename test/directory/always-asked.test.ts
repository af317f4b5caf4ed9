import { expect, test } from 'vitest';
import { chooseEntries } from '../../src/replica/directory/holders.js';
import { relisting } from '../../src/replica/directory/tables.js';
import { accountOf, idealDirectory } from '../support/ideal-directory.js';

test('a site that is unlisted in the roster, and relisting in a restored state, is asked once', () => {
  const { state, consortium } = idealDirectory();
  const sites = consortium.current.sites.map((site, index) => ({ ...site, unlisted: index === 0 }));
  relisting.put(state, '', { sites: ['site-0', 'site-1'] });
  const chosen = chooseEntries(
    { state, roster: { ...consortium.current, sites }, time: Date.now() },
    accountOf('person'),
    8,
  ).entries;
  expect(chosen.map(({ site }) => site)).toEqual(['site-0', 'site-1']);
});
