/** What a link shows: a pure function of the consent's state and of what this link did. */
import type { ConsentFacts } from '../directory/consent-records.js';
import type { LinkRecord } from './link-records.js';

export const MAX_WRONG_CODES = 5;

export type Stage =
  // The request waits for the person.
  | 'open'
  | 'locked'
  | 'confirmed'
  // This replica has the person's answer, and the directory does not yet.
  | 'confirming'
  | 'denying'
  // It was granted, and is running or over.
  | 'done'
  | 'allowed'
  // It was denied: in time, after a query, or here alone, which the directory did not heed.
  | 'denied'
  | 'late'
  | 'unheeded'
  // It ended with no grant.
  | 'replaced'
  | 'withdrawn'
  | 'expired';

/** The account's standing consent. */
export type StandingStage = 'standing' | 'stopping' | 'stopped';

/** What this replica alone knows. */
export interface LinkDeeds {
  readonly replica: string;
  readonly record: LinkRecord;
  /** The directory does not yet have the last confirmation or denial at this link, or a stop. */
  readonly owesAnswer: boolean;
  readonly owesStop: boolean;
}

export interface KnownLink {
  readonly state: Stage;
  readonly facts: ConsentFacts;
  readonly attemptsLeft: number;
  readonly deniedHere: boolean;
  /** Whether the links that the person has yet to confirm are enough to give a standing consent. */
  readonly canGiveStanding: boolean;
  readonly standing?: StandingStage;
  /** The language of the link's mail. */
  readonly locale?: string;
}

/** `ended` is a link of ours whose consent the directory has forgotten, and `busy` one that we cannot yet tell about. */
export type LinkView = KnownLink | { readonly state: 'unknown' | 'ended' | 'busy' };

function stageOf(facts: ConsentFacts, { replica, record, owesAnswer }: LinkDeeds): Stage {
  const deniedHere = record.denial !== 'none';
  if (facts.state === 'denied') return facts.queried ? 'late' : 'denied';
  if (deniedHere && owesAnswer) return 'denying';
  if (facts.state === 'expired') {
    if (facts.granted) return deniedHere ? 'late' : 'allowed';
    return facts.superseded ? 'replaced' : facts.withdrawn ? 'withdrawn' : 'expired';
  }
  if (deniedHere) return 'unheeded';
  if (facts.state === 'granted') return 'done';
  if (facts.attested.includes(replica)) return 'confirmed';
  if (owesAnswer) return 'confirming';
  return record.wrongCodes >= MAX_WRONG_CODES ? 'locked' : 'open';
}

export function linkView(facts: ConsentFacts, deeds: LinkDeeds): KnownLink {
  const { record, owesStop } = deeds;
  const { offer, needed, attested, hasStanding, gaveStanding } = facts;
  const ended = gaveStanding || record.stopped ? 'stopped' : undefined;
  return {
    state: stageOf(facts, deeds),
    facts,
    attemptsLeft: Math.max(0, MAX_WRONG_CODES - record.wrongCodes),
    deniedHere: record.denial !== 'none',
    canGiveStanding: offer !== undefined && offer.attested.length + needed - attested.length >= offer.needed,
    standing: hasStanding ? (owesStop ? 'stopping' : 'standing') : ended,
    locale: record.locale,
  };
}
