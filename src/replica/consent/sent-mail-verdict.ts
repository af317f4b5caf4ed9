import type { ClaimFault } from './sent-mail-claim.js';
import type { SignatureFault } from './sent-mail-signature.js';

export const MAX_MAIL_BYTES = 512 * 1024;

export type SentMailVerdict =
  | 'accepted'
  | 'passed-on'
  | 'not-passed-on'
  | 'too-large'
  | 'not-pending'
  | 'wrong-sender'
  | 'busy'
  | 'unavailable'
  | ClaimFault
  | SignatureFault;

const USE_LINKS = 'Use the links in the mails that we sent you instead';

/** A person reads these in the bounce. */
const REPLIES: Record<SentMailVerdict, readonly [code: number, text: string]> = {
  accepted: [250, 'Confirmed'],
  'passed-on': [250, 'Passed on to the operator'],
  'not-passed-on': [451, 'The mail could not be passed on; try again later'],
  busy: [451, 'Too many mails just now; try again later'],
  unavailable: [451, 'The confirmation could not be recorded; try again later'],
  'dns-failure': [451, 'The DKIM key could not be looked up; try again later'],
  'too-large': [552, 'The mail is too large. Send it again without pictures or attachments'],
  malformed: [550, `The mail's header is malformed. ${USE_LINKS}`],
  'repeated-field': [550, 'The mail has more than one From, To or Subject'],
  automatic: [550, 'A reply or an automatic mail confirms nothing'],
  'no-token': [550, 'The subject must be exactly what the website prepared'],
  'wrong-recipient': [550, 'This address must be in the To field'],
  'bad-sender': [550, 'The From field must hold one valid address'],
  'not-pending': [550, 'This request is unknown, denied or expired. Start again on the website'],
  'wrong-sender': [550, 'Send this mail from the address that you gave the website'],
  unsigned: [550, `Your mail provider did not sign this mail (DKIM). ${USE_LINKS}`],
  'foreign-signature': [550, `The DKIM signature is not from your address's domain. ${USE_LINKS}`],
  'partly-signed': [
    550,
    `The DKIM signature must cover From, Subject, To or Content-Type, and the whole body. ${USE_LINKS}`,
  ],
  'changed-body': [550, 'Send the mail again, with nothing before the text that the website prepared'],
  'weak-signature': [550, `The DKIM signature uses SHA-1, a short key or a test key. ${USE_LINKS}`],
  'bad-signature': [550, `The DKIM signature does not verify. ${USE_LINKS}`],
};

export function smtpReply(verdict: SentMailVerdict): { code: number; text: string } {
  const [code, text] = REPLIES[verdict];
  return { code, text };
}
