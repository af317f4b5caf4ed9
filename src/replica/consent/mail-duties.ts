import type { MailReportInit, OperationInit } from '../../protocol/generated/messages.js';
import type { ConsentFacts } from '../directory/consent-records.js';

/** One kind of mail that a consent may call for. */
export interface Duty {
  /** Where a replica's record says that it has sent this mail. */
  readonly mark: 'mail' | 'notice';
  /** How long past the consent's deadline the mail may still go out. */
  readonly lingerMs: number;
  /** The language to write in, where the site gave this one. */
  locale(facts: ConsentFacts, replica: string, sites: string | undefined): string | undefined;
  /** Tells the directory that it went out. */
  report(mail: MailReportInit): OperationInit;
  /** Whether this replica may yet need the address. */
  keepsAddress(facts: ConsentFacts, replica: string): boolean;
  /** 0 if this replica mails now, k if it is the k-th in reserve, and undefined if it has nothing to send. */
  turn(facts: ConsentFacts, replica: string, absent: readonly string[]): number | undefined;
}

/** The mails with links, of which the person needs `needed`. */
export const ASKING: Duty = {
  mark: 'mail',
  lingerMs: 0,
  locale: (_facts, _replica, sites) => sites,
  report: (mailed) => ({ mailed }),
  // The person may still be asked after a standing consent has served.
  keepsAddress: ({ state, use }) => state === 'pending' || (state === 'granted' && use !== undefined),
  turn({ state, use, quiet, mailers, mailed, attested, locked, needed, resends }, replica, absent) {
    const place = mailers.indexOf(replica);
    if (state !== 'pending' || use || quiet || place < 0 || mailed.includes(replica)) return undefined;
    if (place < needed || resends > 0) return 0;
    const works = (name: string) => attested.includes(name) || !(absent.includes(name) || locked.includes(name));
    const usable = mailed.filter((name) => mailers.includes(name) && works(name));
    return usable.length < needed ? place - needed + 1 : undefined;
  },
};

function noticeTurn({ notice }: ConsentFacts, replica: string): number | undefined {
  const place = notice?.senders.indexOf(replica) ?? -1;
  if (!notice || place < 0) return undefined;
  // Only a report from an earlier place counts, or a corrupt replica could claim every notice and send none.
  return notice.senders.slice(0, place + 1).some((sender) => notice.sent.includes(sender)) ? undefined : place;
}

/**
 * The language in which the person agreed, so that a site cannot hide a notice in one that they do not read. Nor can a
 * corrupt replica: where this one did not see it, and the others disagree, the notice is in English.
 */
function noticeLocale({ notice }: ConsentFacts, replica: string, sites: string | undefined): string | undefined {
  const [first, ...others] = notice?.languages ?? [];
  if (!first) return sites;
  const own = notice?.languages.find((language) => language.replica === replica);
  return own?.locale ?? (others.every(({ locale }) => locale === first.locale) ? first.locale : 'en');
}

/** The one notice of each use of a standing consent. */
export const NOTIFYING: Duty = {
  mark: 'notice',
  lingerMs: 600_000,
  locale: noticeLocale,
  report: (noticed) => ({ noticed }),
  keepsAddress: (facts, replica) =>
    facts.notice ? noticeTurn(facts, replica) !== undefined : facts.state === 'pending' && facts.use !== undefined,
  turn: noticeTurn,
};
