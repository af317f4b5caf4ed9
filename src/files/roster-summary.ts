import { isDeepStrictEqual } from 'node:util';
import { hex } from '../crypto/bytes.js';
import type { Roster } from '../protocol/roster.js';
import { fileError } from './text-file.js';

/** A whole digest or key, in groups that people can read to each other. */
export function fingerprint(digest: Uint8Array): string {
  return hex(digest).replace(/(.{8})(?!$)/g, '$1-');
}

/** What a file shows its readers of the roster whose bytes it holds. */
export function rosterSummary(roster: Roster) {
  return {
    name: roster.name,
    fingerprint: fingerprint(roster.consortiumId),
    epoch: roster.epoch,
    replicas: roster.replicas.map(({ name, address, key }) => ({ name, address, key: hex(key) })),
    sites: roster.sites.map(({ name, title, key, unlisted }) => ({
      name,
      title,
      key: hex(key),
      ...(unlisted && { unlisted }),
    })),
    policy: roster.recordedPolicy,
    reinstated: [...roster.reinstated],
  };
}

/** Only the bytes count, so a file whose readable part says anything else is refused. */
export function checkSummary(path: string, shown: Readonly<Record<string, unknown>>, roster: Roster): void {
  const actual: Record<string, unknown> = rosterSummary(roster);
  const wrong = Object.keys({ ...actual, ...shown }).find((key) => !isDeepStrictEqual(shown[key], actual[key]));
  if (wrong !== undefined) {
    const key = `"summary.${wrong.slice(0, 40)}"`;
    throw fileError(path, `key ${key} differs from the roster in the file, which cannot be edited; get a new copy`);
  }
}
