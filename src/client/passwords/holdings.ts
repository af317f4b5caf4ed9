import type { AccountKey } from '../../protocol/account.js';
import type { SiteLog } from '../instance/site-log.js';
import type { AccountRecord, PasswordSet } from '../store/record.js';
import type { Reading, Store } from '../store/store.js';
import { nextRecord } from './listings.js';
import { covers } from './password-set.js';

type Holding = Pick<AccountRecord, 'set' | 'owner'>;
/** Whether a set is the caller's to erase. */
export type IsOwn = (holding: Partial<Holding>) => boolean;

export const isSameOwner = (left?: Buffer, right?: Buffer) => (left && right ? left.equals(right) : left === right);
export const NO_SET: Holding = { set: undefined };

export interface HoldingsOptions {
  readonly log?: SiteLog;
  /** Called once a set has been stored, before the directory is told. */
  onStored?(): Promise<void>;
  /** Has the directory told in the background. */
  onChanged(account: AccountKey): void;
}

/** Which set each account has, and whose it is. Each change is a compare-and-write, so instances may race. */
export class Holdings {
  constructor(
    private readonly store: Store,
    private readonly options: HoldingsOptions,
  ) {}

  /** A removal of which the directory is told in the background. */
  async release(account: AccountKey, isOwn: IsOwn): Promise<void> {
    await this.erase(account, isOwn);
    this.options.onChanged(account);
  }

  /** Stores a set that was made earlier, unless it is no longer wanted. The directory is told in the background. */
  async adopt(account: AccountKey, made: Holding & { set: PasswordSet }, isWanted: () => Promise<boolean>) {
    // No lock: the write fails if an enrolment or a removal came between, and `isWanted` is then asked again.
    await this.write(account, async ({ record }) => {
      const set = record?.set && covers(record.set, made.set) ? record.set : made.set;
      return !(set === record?.set && isSameOwner(record.owner, made.owner)) && (await isWanted()) && { ...made, set };
    });
    this.options.onChanged(account);
  }

  /** Gives the set to `owner`, if it is still the account's and `mayTake` says so of its present owner. */
  claim(account: AccountKey, set: PasswordSet, owner: Buffer, mayTake: (present: Buffer | undefined) => boolean) {
    return this.write(
      account,
      ({ record }) => record?.set?.fingerprint.equals(set.fingerprint) && mayTake(record.owner) && { set, owner },
    );
  }

  /** Puts the whole set in the place of `partial`, if that is still the account's. */
  complete(account: AccountKey, partial: PasswordSet, whole: PasswordSet): Promise<void> {
    return this.write(
      account,
      ({ record }) => record?.set?.fingerprint.equals(partial.fingerprint) && { set: whole, owner: record.owner },
    );
  }

  /** It writes even where it erases nothing, which stops a set that is on its way to `adopt`. */
  erase(account: AccountKey, isOwn: IsOwn = () => true): Promise<void> {
    return this.write(account, ({ record }) => (record?.set && !isOwn(record) ? record : NO_SET));
  }

  /** Gives the account what `decide` makes of what it has, unless that is nothing. */
  async write(
    account: AccountKey,
    decide: (reading: Reading) => Holding | false | undefined | Promise<Holding | false | undefined>,
  ): Promise<void> {
    for (;;) {
      const reading = await this.store.read(account);
      const holding = await decide(reading);
      if (!holding) return;
      if (!(await this.store.replace(reading, nextRecord(reading, holding)))) continue;
      if (reading.kind === 'damaged') this.options.log?.warn('A record that could not be read was replaced.');
      if (holding.set) await this.options.onStored?.();
      return;
    }
  }
}
