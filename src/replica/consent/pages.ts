import { html, raw } from 'hono/html';
import type { Language, PhraseKey } from './catalogue.js';
import { whyAsked } from './consent-mail.js';
import type { Problem } from './link-answers.js';
import type { KnownLink, LinkView, StandingStage } from './link-view.js';
import { PAGE_STYLE } from './page-style.js';
import type { StopView } from './stop-link.js';

type Markup = ReturnType<typeof html>;

export type PageView = LinkView | StopView;

/** What was wrong with the form that led here. Only a page that still has that form shows it. */
export interface LastForm {
  readonly problem?: Problem;
  /** It asked for a standing consent. */
  readonly ticked?: boolean;
}

export interface Setting {
  readonly consortium: string;
  readonly operator: string;
  readonly faults: number;
}

interface Page {
  readonly heading: string;
  readonly body: Markup;
  readonly good?: boolean;
}

function paragraph(words: Language, key: PhraseKey | false | undefined, style = 'text'): Markup | undefined {
  return key ? html`<p class="${style}">${words.say(key)}</p>` : undefined;
}

function problemNote(words: Language, problem: Problem | undefined, attemptsLeft = 0): Markup | undefined {
  return (
    problem &&
    html`<p class="problem" id="problem" role="alert">${words.say(`problem.${problem}`, { count: attemptsLeft })}</p>`
  );
}

/** The action is the box's value, so a scanner that sends every form as it finds it changes nothing. */
function tickedForm(words: Language, action: 'deny' | 'stop', style: 'main' | 'quiet'): Markup {
  return html`<form method="post">
<label class="tick"><input type="checkbox" name="action" value="${action}" required> ${words.say(`${action}.label`)}</label>
<button class="${style}">${words.say(`${action}.button`)}</button>
</form>`;
}

/** For an answer that is on its way. The page has no script, and one that reloads itself is hard to read aloud. */
function lookAgain(words: Language): Markup {
  return html`<p><a href="">${words.say('lookAgain')}</a></p>`;
}

function section(id: string, heading: string, content: Markup): Markup {
  return html`<section aria-labelledby="${id}"><h2 id="${id}">${heading}</h2>${content}</section>`;
}

/** The way to deny, or else what the denials so far have done about the site's next mails. */
function denialPart(words: Language, { state, facts, deniedHere }: KnownLink, faults: number): Markup | undefined {
  const toQuiet = html`<p class="hint">${words.say('quiet.hint', { count: faults + 1 })}</p>`;
  const isLive = facts.state === 'pending' || facts.state === 'granted';
  if (state === 'denying') return undefined;
  if (facts.quiet && (deniedHere || !isLive)) return paragraph(words, 'quiet.text');
  if (deniedHere) return toQuiet;
  const hint = isLive ? paragraph(words, facts.granted ? 'deny.late' : 'deny.hint', 'hint') : toQuiet;
  const content = html`${hint}${tickedForm(words, 'deny', 'quiet')}`;
  // Someone who has entered the code, or whose request is over, seldom wants this, so it is folded away for them.
  return ['open', 'locked', 'denied', 'late'].includes(state)
    ? section('not-you', words.say('deny.heading'), content)
    : html`<details><summary>${words.say('deny.heading')}</summary>${content}</details>`;
}

function stopPage(words: Language, stage: StandingStage, problem?: Problem): Page {
  if (stage === 'standing') {
    const body = html`${problemNote(words, problem)}${paragraph(words, 'stop.text')}${tickedForm(words, 'stop', 'main')}`;
    return { heading: words.say('stop.heading'), body };
  }
  const body = html`${paragraph(words, `${stage}.text`)}${stage === 'stopping' ? lookAgain(words) : undefined}`;
  return { heading: words.say(`${stage}.heading`), body, good: stage === 'stopped' };
}

function standingPart(words: Language, { standing }: KnownLink): Markup | undefined {
  if (!standing) return undefined;
  if (standing === 'standing') {
    const content = html`${paragraph(words, 'done.standing')}${tickedForm(words, 'stop', 'quiet')}`;
    return section('standing', words.say('standing.heading'), content);
  }
  const { heading, body } = stopPage(words, standing);
  return section('standing', heading, body);
}

function standingOffer(words: Language, { facts, canGiveStanding }: KnownLink, ticked = false): Markup | undefined {
  const { offer } = facts;
  if (!offer || !canGiveStanding) return undefined;
  return html`<label class="tick"><input type="checkbox" name="standing" value="yes" aria-describedby="terms"${ticked ? raw(' checked') : ''}>
${words.say('offer.label', { period: words.period(offer.days, 'day') })}</label>
<p class="hint" id="terms">${words.say('offer.terms', { total: offer.queries, each: offer.queriesPerSite })}</p>`;
}

function codePage(words: Language, view: KnownLink, { problem, ticked }: LastForm): Page {
  const { facts, attemptsLeft } = view;
  const left = facts.needed - facts.attested.length;
  const invalid = problem === 'no-code' || problem === 'wrong-code';
  // `bdi` keeps a right-to-left name from reordering the sentence around it.
  const site = html`<strong><bdi>${facts.siteTitle}</bdi></strong>`;
  return {
    heading: words.say('code.heading'),
    body: html`${paragraph(words, facts.superseded && 'code.superseded', 'notice')}
<p>${facts.siteTitle === undefined ? words.say('asksUnnamed') : words.pieces('asks', { site })}</p>
${paragraph(words, whyAsked(facts), 'hint')}
${problemNote(words, problem, attemptsLeft)}
<form method="post">
<input type="hidden" name="action" value="confirm">
<label for="code">${words.say('code.label')}</label>
<input id="code" name="code" inputmode="numeric" autocomplete="off" spellcheck="false" dir="ltr" required
 aria-invalid="${String(invalid)}" aria-describedby="${problem ? 'problem ' : ''}remaining">
${standingOffer(words, view, ticked)}
<button>${words.say('code.button')}</button>
</form>
<p class="hint" id="remaining">${left > 1 ? words.say('code.needed', { count: left }) : words.say('code.last')}</p>`,
  };
}

function stagePage(words: Language, view: KnownLink, lastForm: LastForm): Page {
  const { state, facts, canGiveStanding } = view;
  if (state === 'open') return codePage(words, view, lastForm);
  const text = (key: PhraseKey | false | undefined, style?: string) => paragraph(words, key, style);
  const heading = words.say(`${state}.heading`, { count: facts.needed - facts.attested.length });
  const wasTicked = Boolean(facts.offer?.attested.length);
  switch (state) {
    case 'confirmed': {
      const box = wasTicked && (canGiveStanding ? 'confirmed.tick' : 'done.once');
      const superseded = text(facts.superseded && 'code.superseded', 'notice');
      const body = html`${superseded}${text('confirmed.next')}${text(box)}${text('confirmed.hint', 'hint')}`;
      return { heading, good: true, body };
    }
    case 'done': {
      const hint = text(!facts.hasStanding && 'done.hint', 'hint');
      return { heading, good: true, body: html`${text('done.next')}${text(wasTicked && 'done.once')}${hint}` };
    }
    case 'confirming':
    case 'denying':
      return { heading, body: html`${text(`${state}.text`)}${lookAgain(words)}` };
    case 'locked': {
      const others = facts.mailers.filter((name) => facts.attested.includes(name) || !facts.locked.includes(name));
      return {
        heading,
        body: html`${text(others.length >= facts.needed && !facts.quiet ? 'locked.next' : 'locked.text')}`,
      };
    }
    case 'denied':
      return { heading, body: html`${text('denied.text')}${text(!facts.quiet && 'denied.again')}` };
    default:
      return { heading, good: state === 'allowed', body: html`${text(`${state}.text`)}` };
  }
}

function pageOf(words: Language, view: PageView, lastForm: LastForm, faults: number): Page {
  if ('facts' in view) {
    const page = stagePage(words, view, lastForm);
    // While the request waits for the person, the page is about that alone.
    const standing = view.facts.state === 'pending' && !view.deniedHere ? undefined : standingPart(words, view);
    const denial = denialPart(words, view, faults);
    return { ...page, body: html`${page.body}${view.deniedHere ? [denial, standing] : [standing, denial]}` };
  }
  switch (view.state) {
    case 'standing':
    case 'stopping':
    case 'stopped':
      return stopPage(words, view.state, lastForm.problem);
    default:
      return { heading: words.say(`${view.state}.heading`), body: html`${paragraph(words, `${view.state}.text`)}` };
  }
}

/** Whether this page shows what was wrong with the last form. */
export function showsProblem(view: PageView, { problem }: LastForm): boolean {
  return problem !== undefined && (view.state === 'open' || view.state === 'standing');
}

export function renderPage(view: PageView, lastForm: LastForm, words: Language, setting: Setting): Markup {
  const { heading, body, good } = pageOf(words, view, lastForm, setting.faults);
  const title = words.say('title', { heading });
  // A screen reader announces the title first, and may not announce an alert that came with the page.
  return html`<!doctype html>
<html lang="${words.tag}" dir="${words.direction}">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${showsProblem(view, lastForm) ? words.say('errorTitle', { title }) : title}</title>
<style>${raw(PAGE_STYLE)}</style>
</head>
<body>
<header>${words.pieces('header', { consortium: html`<bdi>${setting.consortium}</bdi>` })}</header>
<main>
<h1${good ? raw(' class="good"') : ''}>${heading}</h1>
${body}
</main>
<footer><p>${words.say('footer', { operator: setting.operator })}</p></footer>
</body>
</html>
`;
}
