import { existsSync } from 'node:fs';
import { z } from 'zod';
import { decode, encode } from '../protocol/codec.js';
import { type Consortium, extendConsortium, foundConsortium } from '../protocol/consortium.js';
import { parseRoster } from '../protocol/roster.js';
import { hasCode, UnalikeError } from '../runtime/errors.js';
import { base64Schema, documentText, readDocument } from './document.js';
import { checkSummary, rosterSummary } from './roster-summary.js';
import { fileError } from './text-file.js';
import { replaceFile } from './write-file.js';

export const CONSORTIUM_FILE = 'consortium.json';
export const MAX_CONSORTIUM_FILE_BYTES = 128 * 1024 * 1024;

const consortiumSchema = z.strictObject({
  summary: z.record(z.string(), z.unknown()),
  firstRoster: base64Schema,
  handovers: z.array(base64Schema),
});

export function consortiumText(consortium: Consortium): string {
  return documentText('consortium', {
    summary: rosterSummary(consortium.current),
    firstRoster: consortium.rosters[0]?.bytes.toString('base64'),
    handovers: consortium.handovers.map((handover) => encode('Handover', handover).toString('base64')),
  });
}

function followChain(firstRoster: Buffer, handovers: readonly Buffer[]): Consortium {
  return handovers.reduce(
    (consortium, bytes, index) => {
      const handover = decode('Handover', bytes);
      if (!handover) throw new UnalikeError('invalid-config', `The handover to epoch ${index + 1} does not decode.`);
      return extendConsortium(consortium, handover);
    },
    foundConsortium(parseRoster(firstRoster)),
  );
}

/** Verifies the whole chain of rosters, and that the readable summary is the newest one's. */
export function readConsortiumFile(path: string): Consortium {
  const file = readDocument(path, 'consortium', consortiumSchema, MAX_CONSORTIUM_FILE_BYTES);
  let consortium: Consortium;
  try {
    consortium = followChain(file.firstRoster, file.handovers);
  } catch (error) {
    throw hasCode(error, 'invalid-config') ? fileError(path, error.message) : error;
  }
  checkSummary(path, file.summary, consortium.current);
  return consortium;
}

/** Writes the file, but replaces nothing other than an earlier part of the same chain. */
export function updateConsortiumFile(path: string, consortium: Consortium): void {
  const old = existsSync(path) ? readConsortiumFile(path).current : undefined;
  if (old && !consortium.rosters[old.epoch]?.digest.equals(old.digest)) {
    throw fileError(path, 'it holds another consortium or a later epoch, and was left as it is');
  }
  replaceFile(path, consortiumText(consortium));
}
