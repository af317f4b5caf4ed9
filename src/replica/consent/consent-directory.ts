import type { OperationInit } from '../../protocol/generated/messages.js';
import type { Roster } from '../../protocol/roster.js';
import type { ConsentFacts } from '../directory/consent-records.js';

/** What the consent service needs of the replicated directory. */
export interface ConsentDirectory {
  /** This replica's. */
  readonly name: string;
  roster(): Roster;
  /** False while this replica knows that it may be behind, when what it lacks proves nothing. */
  isCurrent(): boolean;
  /** Whether this replica has a link to that one just now. */
  reaches(replica: Buffer): boolean;
  readConsent(id: Buffer): ConsentFacts | undefined;
  hasStanding(account: Buffer): boolean;
  /** Resolves once this replica has executed the operation. */
  order(operation: OperationInit): Promise<void>;
}

/** Agreed time stands still while nothing is ordered, so the local clock also ends a consent. */
export function currentFacts(directory: ConsentDirectory, id: Buffer): ConsentFacts | undefined {
  const facts = directory.readConsent(id);
  return facts && facts.state !== 'denied' && Date.now() >= facts.confirmBy ? { ...facts, state: 'expired' } : facts;
}

/** Whether this replica's word would add anything, where the person allowed the consent and perhaps a standing one. */
export function lacksAttestation({ name }: ConsentDirectory, facts: ConsentFacts, standing: boolean): boolean {
  if (standing && facts.offer && !facts.offer.attested.includes(name)) return true;
  return facts.state === 'pending' && !facts.attested.includes(name);
}
