import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { FLOWS } from '../../integrations/better-auth/flows.js';
import { packagePath } from '../../src/runtime/package-path.js';

const SOURCE = packagePath('node_modules/better-auth/dist');
const DEFINITION = /createAuthEndpoint\(\s*"([^"]+)"|^(?:const (\w+) =|(?:async )?function (\w+))/gm;
const CALL = new RegExp(
  [
    /password\.(hash|verify)\(/,
    /\.(updatePassword|updateUser|updateUserByEmail|deleteUser|deleteAccounts?)\(/,
    /\b(resetCredentialPassword|revokeUnprovenAccountAccess|deleteCurrentUser)\(ctx/,
    /providerId: "(credential)"/,
    /\.(updateAccount)\([^)]*password/,
    // A write that goes round the internal adapter would go round the plugin too.
    /\.((?:update|delete)(?:Many)?\(\{\s*model: "(?:user|account)")/,
  ]
    .map(({ source }) => source)
    .join('|'),
  'g',
);

/** Each route or function of Better Auth that touches a password or a user's row, with its calls that do. */
function inventory() {
  const found: Record<string, string> = {};
  for (const file of readdirSync(SOURCE, { recursive: true }).sort()) {
    if (!file.endsWith('.mjs') || file.includes('test-utils')) continue;
    const text = readFileSync(join(SOURCE, file), 'utf8');
    const definitions = [...text.matchAll(DEFINITION)];
    for (const call of text.matchAll(CALL)) {
      const [, path, ...names] = definitions.findLast(({ index }) => index < call.index);
      const place = path ?? names.find(Boolean);
      const name = call.slice(1).find(Boolean).replace(/\W+/g, '-').replace(/-$/, '');
      found[place] = `${found[place] ?? ''} ${name}`.trim();
    }
  }
  return found;
}

const KNOWN = JSON.parse(readFileSync(packagePath('test/fixtures/better-auth-writes.json'), 'utf8'));

test('Better Auth touches passwords and addresses only where we have read that it does', () => {
  // After an upgrade, read each new place, make the plugin follow it, and only then add it to the file.
  expect(inventory()).toEqual(Object.assign({}, ...Object.values(KNOWN)));
});

test('each route that sets a password has one flow', () => {
  const routes = Object.keys(KNOWN['sets a password']);
  const flows = routes.map((route) =>
    FLOWS.findIndex((flow) =>
      flow.matches(route.startsWith('/') ? { path: route } : { path: 'virtual:', body: { newPassword: '' } }),
    ),
  );
  expect(flows.sort()).toEqual([...FLOWS.keys()]);
});
