import { html } from 'hono/html';
import type { SendMailOptions } from 'nodemailer';
import type { ConsentFacts } from '../directory/consent-records.js';

const LINE = /(.{1,72})(?: +|$)|(\S+) */gu;

export interface MailParts {
  readonly facts: ConsentFacts;
  readonly consortium: string;
  readonly replica: string;
  readonly from: string;
  readonly to: string;
  readonly link: string;
}

/** A name must not become the mail's first URL, nor an encoded word that a reader would decode. */
function inert(name: string): string {
  return name.replaceAll('://', ': //').replaceAll('=?', '= ?');
}

function wording({ facts, consortium, replica }: MailParts) {
  const site = facts.siteTitle === undefined ? undefined : inert(facts.siteTitle);
  const minutes = Math.max(1, Math.round((facts.confirmBy - facts.requestedAt) / 60_000));
  const asks = 'asks to check that the password you are choosing is not one that you use at another website.';
  const others = facts.needed === 2 ? 'one more mail' : `${facts.needed - 1} more mails`;
  const why = `You will get at least ${others} like this one, each from a different operator, so that none of them can say yes in your name. Confirm any ${facts.needed} of them, with the same code.`;
  return {
    // The operator's name keeps mail programs from folding the mails into one thread and hiding the second link.
    subject: `Confirm your password check${site === undefined ? '' : ` at ${site}`} (via ${replica})`,
    opening:
      site === undefined
        ? `A website ${asks} The website is not named here. The code that it shows ties this request to the page that you have open.`
        : `${site} ${asks}`,
    action: `Open this link within ${minutes === 1 ? 'a minute' : `${minutes} minutes`}, and enter the six digits that the website shows you:`,
    notes: [
      ...(facts.needed > 1 ? [{ title: 'Why more than one mail?', text: why }] : []),
      {
        title: 'Not you?',
        text: 'Ignore this mail, and nothing is checked. Or open the link and choose "This was not me". Never enter a code that came by phone or message.',
      },
    ],
    signature: `Sent by ${replica}, an operator of ${inert(consortium)}. We never see your password, and never ask for it.`,
  };
}

/** Left to itself, nodemailer encodes any text with a line over 76 characters, and so breaks a long link. */
function textPart(paragraphs: readonly string[]): SendMailOptions['text'] {
  const wrapped = paragraphs.map((paragraph) => paragraph.replace(LINE, '$1$2\r\n')).join('\r\n');
  if (/\P{ASCII}/u.test(wrapped)) return wrapped;
  return { raw: `Content-Type: text/plain; charset=utf-8\r\nContent-Transfer-Encoding: 7bit\r\n\r\n${wrapped}` };
}

/** The mail with one replica's link. It never holds the code. */
export function consentMail(parts: MailParts): SendMailOptions {
  const { subject, opening, action, notes, signature } = wording(parts);
  const { from, to, link } = parts;
  const body = html`<!doctype html>
<html lang="en">
<head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark"><title>${subject}</title></head>
<body style="margin:0;padding:24px 16px;font:16px/1.5 system-ui,Arial,sans-serif">
<main style="display:block;max-width:480px;margin:0 auto;overflow-wrap:anywhere">
<h1 style="margin:0 0 12px;font-size:22px">Confirm your password check</h1>
<p>${opening}</p>
<p>${action}</p>
<p style="margin:20px 0 28px"><a href="${link}" style="display:inline-block;padding:12px 28px;border-radius:8px;background:#2451c6;color:#ffffff;font-weight:600;text-decoration:none">Enter the code</a></p>
${notes.map(({ title, text }) => html`<p><strong>${title}</strong> ${text}</p>`)}
<p style="font-size:14px">${signature}</p>
</main>
</body>
</html>`;
  return {
    from: { name: `${inert(parts.consortium)} (${parts.replica})`, address: from },
    to: { name: '', address: to },
    subject,
    // RFC 3834, and Exchange's own header: no out-of-office reply should quote the link.
    headers: { 'Auto-Submitted': 'auto-generated', 'X-Auto-Response-Suppress': 'All' },
    text: textPart([opening, action, link, ...notes.map(({ title, text }) => `${title} ${text}`), signature]),
    html: String(body),
    textEncoding: 'quoted-printable',
  };
}
