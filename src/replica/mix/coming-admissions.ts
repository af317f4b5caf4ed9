import { hex } from '../../crypto/bytes.js';
import { ageOf, headerOf, queryDigest } from '../../protocol/admission.js';
import { decode } from '../../protocol/codec.js';
import type { QueryRef } from '../../protocol/generated/messages.js';
import { UnalikeError } from '../../runtime/errors.js';
import { consents, queries } from '../directory/tables.js';
import type { LocalDirectory } from '../ordering/local-directory.js';

/** An admission that is older belongs to an earlier try of the same query. */
const FRESH_MS = 15_000;
const REMEMBERED_AUDITS = 256;
const MAX_NAME_BYTES = 32;

/** What names a query that has no id yet: a check's consent and query, or an audit's seed. */
export type Coming = Partial<Pick<QueryRef, 'consent' | 'query' | 'auditSeed'>>;

/** Finds the id of a query that a caller spoke of while its admission was still being ordered. */
export class ComingAdmissions {
  /** The ids of the latest audits, by seed. The state has no such index. */
  private readonly audits = new Map<string, Buffer>();

  constructor(private readonly directory: LocalDirectory) {}

  noteAudit({ seed, id }: { seed: Buffer; id: Buffer }): void {
    this.audits.delete(hex(seed));
    this.audits.set(hex(seed), id);
    for (const old of [...this.audits.keys()].slice(0, -REMEMBERED_AUDITS)) this.audits.delete(old);
  }

  /** Resolves only once this replica has executed the admission. */
  idOf({ consent, query, auditSeed }: Coming): Promise<Buffer> {
    const { directory } = this;
    const name = query ? consent : auditSeed;
    if (!name?.length || name.length > MAX_NAME_BYTES) {
      throw new UnalikeError('invalid-argument', "A query's id is 32 bytes.");
    }
    const digest = query && queryDigest(directory.consortium.id, headerOf(query));
    return directory.until(() => {
      const id = digest
        ? consents.get(directory.state, name)?.queries.find((spent) => spent.digest.equals(digest))?.queryId
        : this.audits.get(hex(name));
      if (id?.length === 0) throw new UnalikeError('unavailable', 'The query has no responder.');
      const record = id && queries.get(directory.state, id);
      const admission = record && !record.postponed && decode('Admission', record.admission);
      return admission && ageOf(admission) < FRESH_MS ? id : undefined;
    }, 'the admission');
  }
}
