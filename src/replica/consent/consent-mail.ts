import { html } from 'hono/html';
import type { SendMailOptions } from 'nodemailer';
import type { ConsentFacts } from '../directory/consent-records.js';
import type { ListedUse } from '../directory/standing-records.js';
import type { Language, PhraseKey } from './catalogue.js';

const LINE = /(.{1,72})(?: +|$)|([^ ]+) */gu;
const BUTTON =
  'display:inline-block;padding:12px 28px;border-radius:8px;background:#2451c6;color:#ffffff;font-weight:600;text-decoration:none';

export interface MailParts {
  readonly facts: ConsentFacts;
  readonly language: Language;
  readonly consortium: string;
  readonly operator: string;
  readonly from: string;
  readonly fromName: string | undefined;
  readonly to: string;
  readonly link: string;
}

interface Letter {
  readonly subject: string;
  readonly heading: string;
  readonly opening: readonly string[];
  /** The link's words, and whether the reader is expected to follow it. */
  readonly link: { readonly label: string; readonly isMain: boolean };
  readonly notes: readonly { readonly title: string; readonly lines: readonly string[] }[];
  readonly headers?: Readonly<Record<string, string | { prepared: true; value: string }>>;
}

/** A name must not become the mail's first URL, nor an encoded word that a reader would decode. */
function inert(name: string): string {
  return name.replaceAll('://', ': //').replaceAll('=?', '= ?');
}

/** Left to itself, nodemailer encodes any text with a line over 76 characters, and so breaks a long link. */
function textPart(paragraphs: readonly (readonly string[])[]): SendMailOptions['text'] {
  const wrapped = paragraphs.map((lines) => lines.map((line) => line.replace(LINE, '$1$2\r\n')).join('')).join('\r\n');
  if (/\P{ASCII}/u.test(wrapped)) return wrapped;
  return { raw: `Content-Type: text/plain; charset=utf-8\r\nContent-Transfer-Encoding: 7bit\r\n\r\n${wrapped}` };
}

function compose(parts: MailParts, { subject, heading, opening, link, notes, headers }: Letter): SendMailOptions {
  const { language, operator, from, to } = parts;
  const consortium = inert(parts.consortium);
  const signature = language.say('mail.signature', { operator, consortium });
  const body = html`<!doctype html>
<html lang="${language.tag}" dir="${language.direction}">
<head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="color-scheme" content="light dark"><title>${subject}</title></head>
<body style="margin:0;padding:24px 16px;font:16px/1.5 system-ui,Arial,sans-serif">
<main style="display:block;max-width:480px;margin:0 auto;overflow-wrap:anywhere">
<h1 style="margin:0 0 12px;font-size:22px;line-height:1.25">${heading}</h1>
${opening.map((text) => html`<p>${text}</p>`)}
<p style="margin:20px 0 28px"><a href="${parts.link}" style="${link.isMain ? BUTTON : 'font-weight:600'}">${link.label}</a></p>
${notes.map(({ title, lines }) => html`<p><strong>${title}</strong>${lines.map((line) => html`<br>${line}`)}</p>`)}
<p style="font-size:14px">${signature}</p>
</main>
</body>
</html>`;
  const before = [...opening, parts.link].map((text) => [text]);
  return {
    from: { name: parts.fromName ?? `${consortium} (${operator})`, address: from },
    to: { name: '', address: to },
    subject,
    // RFC 3834, and Exchange's own header: no out-of-office reply should quote the link.
    headers: {
      'Auto-Submitted': 'auto-generated',
      'X-Auto-Response-Suppress': 'All',
      'Content-Language': language.tag,
      ...headers,
    },
    text: textPart([...before, ...notes.map(({ title, lines }) => [title, ...lines]), [signature]]),
    html: String(body),
    textEncoding: 'quoted-printable',
  };
}

/** Why someone who allowed automatic checks is asked, and may have had a notice about this same request. */
export function whyAsked({ askedAfterAll, hasStanding }: ConsentFacts): PhraseKey | undefined {
  return askedAfterAll ? 'asked.unfinished' : hasStanding ? 'asked.uncovered' : undefined;
}

function listOfUses(language: Language, title: PhraseKey, uses: readonly ListedUse[]): Letter['notes'] {
  const lines = uses.map(({ siteTitle, at, queries }) =>
    language.say('notice.use', { site: inert(siteTitle), date: language.date(at), count: queries }),
  );
  return lines.length > 0 ? [{ title: language.say(title), lines }] : [];
}

/** The mail with one replica's link. It never holds the code. */
export function consentMail(parts: MailParts): SendMailOptions {
  const { facts, language, operator } = parts;
  const site = facts.siteTitle === undefined ? undefined : inert(facts.siteTitle);
  const minutes = Math.max(1, Math.round((facts.confirmBy - Date.now()) / 60_000));
  const period = minutes < 120 ? language.period(minutes, 'minute') : language.period(Math.floor(minutes / 60), 'hour');
  const why = { title: language.say('mail.whyTitle'), lines: [language.say('mail.why', { count: facts.needed })] };
  const reason = whyAsked(facts);
  return compose(parts, {
    // The operator's name keeps mail programs from folding the mails into one thread and hiding the second link.
    subject:
      site === undefined
        ? language.say('mail.subjectUnnamed', { operator })
        : language.say('mail.subject', { site, operator }),
    heading: language.say('mail.heading'),
    opening: [
      site === undefined ? language.say('asksUnnamed') : language.say('asks', { site }),
      ...(reason ? [language.say(reason)] : []),
      language.say('mail.action', { period }),
    ],
    link: { label: language.say('mail.button'), isMain: true },
    notes: [
      ...(facts.needed > 1 ? [why] : []),
      { title: language.say('mail.notYouTitle'), lines: [language.say('mail.notYou')] },
      ...listOfUses(language, 'mail.unmailed', facts.unmailed),
    ],
  });
}

/** Tells of one use of a standing consent. It lists the earlier ones, so a notice that was withheld shows in the next. */
export function noticeMail(parts: MailParts): SendMailOptions {
  const { facts, language } = parts;
  const { earlier = [], endsAt = facts.confirmBy } = facts.notice ?? {};
  const site = inert(facts.siteTitle ?? '');
  const subject = language.say('notice.subject', { site });
  const story = facts.askedAfterAll
    ? language.say('notice.unfinished', { site })
    : language.say('notice.text', { site, date: language.date(endsAt) });
  return compose(parts, {
    subject,
    heading: subject,
    opening: [story, language.say('notice.action')],
    link: { label: language.say('notice.button'), isMain: false },
    notes: listOfUses(language, 'notice.earlier', earlier),
    // RFC 8058. A GET of the link stops nothing, and a mail program sends the POST only when its user asks.
    headers: {
      'List-Unsubscribe': { prepared: true, value: `<${parts.link}>` },
      'List-Unsubscribe-Post': 'List-Unsubscribe=One-Click',
    },
  });
}
