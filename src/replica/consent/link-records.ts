import { hex } from '../../crypto/bytes.js';
import type { Database } from '../../files/database.js';
import { UnalikeError } from '../../runtime/errors.js';
import type { ConsentFacts } from '../directory/consent-records.js';

const FORMAT = '1';
const FORMAT_KEY = '!consent!format';
const PREFIX = '!consent-links!';
/** Past this age, a record stays only while its consent is open. */
const KEEP_MS = 3 * 3600_000;
const SWEEP_BATCH = 1000;

/** What this replica alone knows of a consent. It holds no address. */
export interface LinkRecord {
  /** `claimed` is written before the mail's content leaves, so that a crash cannot cause a second mail. */
  readonly mail: 'none' | 'claimed' | 'sent';
  /** The same, for the notice of a standing consent's use. */
  readonly notice?: 'none' | 'claimed' | 'sent';
  readonly wrongCodes: number;
  /** `ordered` once the denial is sure to reach the directory. Earlier releases wrote `asked` for one that may not. */
  readonly denial: 'none' | 'asked' | 'ordered';
  /** The person stopped the account's standing consent at this link. */
  readonly stopped?: true;
  /** The language of the mail with the link. */
  readonly locale?: string;
  /** The time of the newest use of a standing consent that one of these mails listed. */
  readonly listedUntil?: number;
}

const BLANK: LinkRecord = { mail: 'none', wrongCodes: 0, denial: 'none' };

type Subject = Pick<ConsentFacts, 'id' | 'requestedAt'>;
export type SaveRecord = (change: Partial<LinkRecord>) => Promise<void>;

/** Keys start with the time of the request, so a sweep reads only what it deletes. */
function keyOf({ id, requestedAt }: Subject): string {
  return `${timeKey(requestedAt)}/${hex(id)}`;
}

function timeKey(time: number): string {
  return PREFIX + String(Math.max(0, time)).padStart(16, '0');
}

export class LinkRecords {
  private readonly turns = new Map<string, Promise<unknown>>();

  private constructor(private readonly db: Database) {}

  static async open(db: Database): Promise<LinkRecords> {
    const format = (await db.reader.get(Buffer.from(FORMAT_KEY)))?.toString();
    if (format === undefined) await db.write([[FORMAT_KEY, Buffer.from(FORMAT)]]);
    else if (format !== FORMAT) {
      throw new UnalikeError(
        'store-failure',
        `The consent records have format ${format} and this release reads ${FORMAT}. Upgrade Unalike.`,
      );
    }
    return new LinkRecords(db);
  }

  async read(consent: Subject): Promise<LinkRecord> {
    const stored = await this.db.reader.get(Buffer.from(keyOf(consent)));
    return stored ? JSON.parse(String(stored)) : BLANK;
  }

  /** Runs `work` alone among the updates of one consent. `save` resolves once the change is on disk. */
  update<T>(consent: Subject, work: (record: LinkRecord, save: SaveRecord) => Promise<T>): Promise<T> {
    const key = keyOf(consent);
    const result = (this.turns.get(key) ?? Promise.resolve()).then(async () => {
      let record = await this.read(consent);
      return work(record, (change) => {
        record = { ...record, ...change };
        return this.db.write([[key, Buffer.from(JSON.stringify(record))]]);
      });
    });
    const release = () => this.turns.get(key) === turn && this.turns.delete(key);
    const turn: Promise<unknown> = result.then(release, release);
    this.turns.set(key, turn);
    return result;
  }

  /** Deletes old records, but none whose consent `isOpen`: a clock that jumps must not give attempts back. */
  async sweep(now: number, isOpen: (id: Buffer) => boolean): Promise<void> {
    const keys = this.db.reader.keys({ gt: Buffer.from(PREFIX), lt: Buffer.from(timeKey(now - KEEP_MS)) });
    try {
      for (let some = await keys.nextv(SWEEP_BATCH); some.length > 0; some = await keys.nextv(SWEEP_BATCH)) {
        const ended = some.map(String).filter((key) => !isOpen(Buffer.from(key.slice(key.indexOf('/') + 1), 'hex')));
        await this.db.write(ended.map((key) => [key, undefined]));
      }
    } finally {
      await keys.close();
    }
  }
}
