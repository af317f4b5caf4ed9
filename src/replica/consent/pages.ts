import { html, raw } from 'hono/html';
import type { ConsentFacts } from '../directory/consent-records.js';
import type { LinkView, Problem } from './link-answers.js';
import { PAGE_STYLE } from './page-style.js';

type Markup = ReturnType<typeof html>;
type KnownView = Extract<LinkView, { facts: ConsentFacts }>;

interface Page {
  readonly heading: string;
  readonly body: Markup;
  readonly good?: boolean;
}

/** `bdi` keeps a right-to-left name from reordering the sentence around it. */
function site({ siteTitle }: ConsentFacts): Markup | string {
  return siteTitle === undefined ? 'the website' : html`<strong><bdi>${siteTitle}</bdi></strong>`;
}

function problemText(problem: Problem, attemptsLeft: number): string {
  switch (problem) {
    case 'no-code':
      return 'Enter the six digits that the website shows you.';
    case 'wrong-code':
      return `That code is not right. You have ${attemptsLeft === 1 ? 'one try' : `${attemptsLeft} tries`} left.`;
    case 'no-action':
      return 'Nothing was changed. Fill in a form below.';
    case 'unavailable':
      return 'We could not record your answer. Please try again in a moment. This did not count as a try.';
  }
}

function problemNote({ problem, attemptsLeft }: KnownView): Markup | string {
  return problem ? html`<p class="problem" id="problem" role="alert">${problemText(problem, attemptsLeft)}</p>` : '';
}

/** The action is the box's value, so a scanner that sends every form as it finds it denies nothing. */
function denyForm(): Markup {
  return html`<form method="post">
<label class="tick"><input type="checkbox" name="action" value="deny" required> This was not me</label>
<button class="deny">Deny the request</button>
</form>`;
}

function denySection(): Markup {
  return html`<section aria-labelledby="not-you">
<h2 id="not-you">Did you not ask for this?</h2>
<p class="hint">Then someone else did. Never enter a code that came by phone or message.</p>
${denyForm()}
</section>`;
}

function codePage(view: KnownView): Page {
  const { facts, problem } = view;
  const left = facts.needed - facts.attested.length;
  const invalid = problem === 'no-code' || problem === 'wrong-code';
  const who =
    facts.siteTitle === undefined
      ? html`<p>A website asks to check that the password you are choosing is not one that you use elsewhere.
The website is not named here. The code ties this request to the page that you have open.</p>`
      : html`<p>${site(facts)} asks to check that the password you are choosing is not one that you use elsewhere.</p>`;
  const remaining =
    left > 1
      ? `${left} confirmations are needed: this one, and ${left === 2 ? 'one from another mail' : `${left - 1} from other mails`}.`
      : 'This is the only confirmation still needed.';
  return {
    heading: 'Enter your code',
    body: html`${who}${problemNote(view)}
<form method="post">
<input type="hidden" name="action" value="confirm">
<label for="code">The six digits on the page where you are choosing the password</label>
<input id="code" name="code" inputmode="numeric" autocomplete="off" spellcheck="false" dir="ltr" required
 aria-invalid="${String(invalid)}" aria-describedby="${problem ? 'problem ' : ''}remaining">
<button>Confirm</button>
</form>
<p class="hint" id="remaining">${remaining}</p>
${denySection()}`,
  };
}

function confirmedPage(view: KnownView): Page {
  const left = view.facts.needed - view.facts.attested.length;
  return {
    heading: left === 1 ? 'Confirmed. One more to go' : `Confirmed. ${left} more to go`,
    good: true,
    body: html`${problemNote(view)}
<p>Open ${left === 1 ? 'the other mail' : 'the other mails'} about ${site(view.facts)}, and enter the same code there.</p>
<p class="hint">Each mail comes from a different operator, so that none of them can say yes in your name.
If one is missing, look in your spam folder, or ask the website to send more.</p>
${denySection()}`,
  };
}

function pageOf(view: LinkView): Page {
  switch (view.state) {
    case 'open':
      return codePage(view);
    case 'confirmed':
      return confirmedPage(view);
    case 'done':
      return {
        heading: 'All done',
        good: true,
        body: html`${problemNote(view)}<p>Go back to ${site(view.facts)} and finish choosing your password.</p>
<p class="hint">You can close this page, and delete any other mail about this request.</p>${denySection()}`,
      };
    case 'denying':
      return {
        heading: 'Please deny once more',
        body: html`<p>This link will never confirm the request. But we could not tell the other operators, so please try
again in a moment.</p>${denyForm()}`,
      };
    case 'denied':
      return {
        heading: 'Request denied',
        body: html`<p>This link can no longer allow a check by ${site(view.facts)}. Do not confirm any other mail about
this request.</p>
<p class="hint">If it was you after all, start again on the website.</p>`,
      };
    case 'locked':
      return {
        heading: 'Too many wrong codes',
        body: html`<p>This link no longer works. Go back to ${site(view.facts)} and ask it to send more mails, or start
again there.</p>`,
      };
    case 'expired':
      return {
        heading: 'This request has expired',
        body: html`<p>If you are still choosing a password, start again on the website, and you will get new mails.
Otherwise there is nothing to do.</p>`,
      };
    case 'unknown':
      return {
        heading: 'We do not know this link',
        body: html`<p>Part of it may be missing. Open it from the mail again, or copy all of it into the address bar.</p>`,
      };
    case 'busy':
      return {
        heading: 'Please try again',
        body: html`<p>We could not handle that just now. Go back, and try again in a moment.</p>`,
      };
  }
}

export function renderPage(view: LinkView, names: { consortium: string; replica: string }): Markup {
  const { heading, body, good } = pageOf(view);
  // A screen reader announces the title first, and may not announce an alert that came with the page.
  const failed = view.state === 'open' && view.problem !== undefined;
  return html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${failed ? 'Error: ' : ''}${heading} - Password check</title>
<style>${raw(PAGE_STYLE)}</style>
</head>
<body>
<header><bdi>${names.consortium}</bdi> password check</header>
<main>
<h1${good ? raw(' class="good"') : ''}>${heading}</h1>
${body}
</main>
<footer><p>Served by ${names.replica}. This page never asks for your password, and its operator never sees it.</p></footer>
</body>
</html>
`;
}
