import type { Messages } from './generated/messages.js';

/**
 * By protocol, the last field that an earlier release knew of the messages that it stored and that have grown since.
 * It skipped any later field, so its rosters and operations must be read the same way, whatever else their bytes hold.
 */
export const EARLIER_FIELDS: Readonly<Record<number, Partial<Record<keyof Messages, number>>>> = {
  1: { Operation: 15, RequestConsent: 5, AdmitAudit: 3, SiteRecord: 3, PolicyRecord: 18 },
  2: { Operation: 28, AdmitAudit: 3, PolicyRecord: 24 },
};
