import type { ConsentConfig } from './config.js';
import type { MailRelay } from './mail-relay.js';
import type { SentMailVerdict } from './sent-mail-verdict.js';

/** Anyone may write to a postmaster, and the relay's good name is the operator's. */
export const MAX_POSTMASTER_MAILS_PER_HOUR = 20;

/** RFC 5321, section 4.5.1: every server takes mail for `postmaster`. This one passes it on, as an attachment. */
export class Postmaster {
  private passedAt: number[] = [];

  constructor(
    private readonly config: ConsentConfig,
    private readonly relay: Pick<MailRelay, 'send'>,
    private readonly closing: AbortSignal,
  ) {}

  async receive(raw: Buffer): Promise<SentMailVerdict> {
    const { from, inbound, url } = this.config;
    const now = performance.now();
    this.passedAt = this.passedAt.filter((time) => now - time < 3_600_000);
    if (this.passedAt.length >= MAX_POSTMASTER_MAILS_PER_HOUR) return 'busy';
    this.passedAt.push(now);
    const mail = {
      from,
      to: inbound?.postmaster ?? from,
      subject: `Mail for the postmaster of ${new URL(url).hostname}`,
      headers: { 'Auto-Submitted': 'auto-generated' },
      text: 'The attached mail came to this Unalike replica, addressed to its postmaster. Its sender was not verified.',
      attachments: [{ filename: 'mail.eml', contentType: 'application/octet-stream', content: raw }],
    };
    return (await this.relay.send(mail, { signal: this.closing })) ? 'not-passed-on' : 'passed-on';
  }
}
