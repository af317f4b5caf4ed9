import { join } from 'node:path';
import { z } from 'zod';
import { hex } from '../crypto/bytes.js';
import { hash } from '../crypto/hash.js';
import { base64Schema, documentText, readDocument } from '../files/document.js';
import { replaceFile } from '../files/write-file.js';
import type { Consortium } from '../protocol/consortium.js';
import { type Finding, verifyEvidence } from '../replica/evidence/verify.js';
import { UnalikeError } from '../runtime/errors.js';

/** Evidence that was verified here, whoever supplied it. */
export interface Exhibit extends Pick<Finding, 'kind' | 'epoch' | 'culprit'> {
  readonly id: string;
  readonly bytes: Buffer;
}

const OFFENCES: Readonly<Record<Finding['kind'], string>> = {
  'conflicting-votes': 'signed two conflicting votes',
  'bad-shuffle': 'signed a shuffle with a false proof',
  'bad-opening': 'signed an opening with a false proof',
  'false-match': 'answered "match" to an audit',
};

const evidenceSchema = z.strictObject({ finding: z.string(), evidence: base64Schema });

export function exhibitId(bytes: Buffer): string {
  return hex(hash('evidence', bytes)).slice(0, 32);
}

export async function exhibitOf(consortium: Consortium, bytes: Buffer): Promise<Exhibit | undefined> {
  const finding = await verifyEvidence(consortium, bytes);
  return finding && { id: exhibitId(bytes), bytes, kind: finding.kind, epoch: finding.epoch, culprit: finding.culprit };
}

export function describeExhibit({ kind, culprit, epoch }: Exhibit): string {
  return `${culprit} ${OFFENCES[kind]} in epoch ${epoch}`;
}

/** The wording may change between releases, and this may not. */
function findingOf({ kind, culprit, epoch }: Exhibit): string {
  return `${kind} by ${culprit} in epoch ${epoch}`;
}

export function writeExhibit(folder: string, exhibit: Exhibit): void {
  const body = { finding: findingOf(exhibit), evidence: exhibit.bytes.toString('base64') };
  replaceFile(join(folder, `${exhibit.id}.evidence.json`), documentText('evidence', body));
}

/** Throws unless the file proves exactly what it says. */
export async function verifyExhibit(path: string, consortium: Consortium): Promise<Exhibit> {
  const file = readDocument(path, 'evidence', evidenceSchema);
  const exhibit = await exhibitOf(consortium, file.evidence);
  if (!exhibit) {
    const reach = `this consortium up to epoch ${consortium.current.epoch}`;
    throw new UnalikeError('unauthorized', `${path} proves nothing about ${reach}.`);
  }
  if (findingOf(exhibit) === file.finding) return exhibit;
  throw new UnalikeError('unauthorized', `${path} does not prove what it says, but that ${describeExhibit(exhibit)}.`);
}
