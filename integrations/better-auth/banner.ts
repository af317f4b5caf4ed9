/** The element <unalike-banner>, for browsers. It imports nothing at run time, and leaves styling to the page. */
import type { UserCheck } from './user-check.js';

const FIRST_POLL_MS = 1000;
const LAST_POLL_MS = 10_000;
/** A banner may be on every page, so an outcome that asks for nothing leaves it after this time. */
const NEWS_MS = 30 * 60_000;

/** A site may replace any of these before it shows the banner. */
export const phrases = {
  reused: 'On {date} we found that you use this password, or one much like it, at another website.',
  changeBy: 'You have to change it by {date}.',
  changeNow: 'You have to change it before you go on.',
  change: 'Please choose a different one.',
  fresh: 'On {date} no other member site had a password like yours.',
  unknown: 'On {date} we found no password like yours, but some sites did not answer.',
  unchecked: 'Your password has not been checked.',
  offer: 'Do you use this password elsewhere too? We can check, and no other site will see it.',
  offerAgain: 'Have you changed it at the other site? Then we can check again.',
  checking: 'We are checking your password…',
  code: 'To allow the check, enter this code at the links in {needed} of our mails:',
  mailed: 'The mails went to {to}, from {from}. Confirmed: {confirmations} of {needed}.',
  notMailed: 'No mail has gone out to {to} yet.',
  mailto: 'Or allow it by sending one mail',
  standingMailto: 'Or allow this and later checks by sending one mail',
  ask: 'Check my password',
  decline: 'Not now',
  resend: 'Send more mails',
  cancel: 'Cancel the check',
  again: 'Check again',
  first: 'Check whether you use your password elsewhere',
  password: 'Your password',
  wrongPassword: 'That is not your password.',
  tooOften: 'Please wait a little before you ask again.',
  unavailable: 'We cannot check passwords just now. Please try again later.',
};

type Phrase = keyof typeof phrases;
type Part = Node | string | false | undefined;

const PROBLEMS: Readonly<Record<number, Phrase>> = { 400: 'wrongPassword', 429: 'tooOften' };

const say = (phrase: Phrase, values: object = {}) =>
  phrases[phrase].replace(/\{(\w+)\}/g, (_, name: string) => String(Reflect.get(values, name)));

const on = (time = '') => ({
  date: new Date(time).toLocaleDateString(document.documentElement.lang || undefined, { dateStyle: 'long' }),
});

function element<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  properties: Partial<HTMLElementTagNameMap[Tag]>,
  ...parts: Part[]
): HTMLElementTagNameMap[Tag] {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...parts.filter((part) => part !== false && part !== undefined));
  return made;
}

const paragraph = (kind: string, ...parts: Part[]) => element('p', { className: `unalike-${kind}` }, ...parts);

/** A server that renders the page may import this file too. */
const Base = globalThis.HTMLElement ?? Object;

export class UnalikeBanner extends Base {
  private check: UserCheck | undefined;
  private shown = '';
  private timer: ReturnType<typeof setTimeout> | undefined;
  private pollMs = FIRST_POLL_MS;
  private calls = 0;
  /** A second click would ask for more mails. */
  private isPosting = false;
  /** The person may come back from their mailbox. */
  private readonly onReturn = () => ['held', 'waiting'].includes(this.check?.state ?? '') && this.refresh();

  connectedCallback(): void {
    this.ariaLive = 'polite';
    window.addEventListener('focus', this.onReturn);
    void this.refresh();
  }

  disconnectedCallback(): void {
    window.removeEventListener('focus', this.onReturn);
    clearTimeout(this.timer);
  }

  /** Call it after a login, a logout or a change of password that loads no new page. */
  refresh(): Promise<void> {
    this.pollMs = FIRST_POLL_MS;
    return this.call('check');
  }

  private async call(route: string, body?: object): Promise<void> {
    if (this.isPosting) return;
    this.isPosting = body !== undefined;
    const turn = ++this.calls;
    const post = body && {
      method: 'POST',
      headers: { 'Content-Type': 'application/json' },
      body: JSON.stringify(body),
    };
    const url = `${this.getAttribute('base') ?? '/api/auth'}/unalike/${route}`;
    const response = await fetch(url, { credentials: 'include', ...post }).catch(() => undefined);
    const check = response?.ok ? ((await response.json().catch(() => undefined)) as UserCheck | undefined) : undefined;
    if (turn !== this.calls) return;
    this.isPosting = false;
    // Through an outage, the last that was known stays.
    if (check || response?.status === 401) this.check = check;
    this.render(body && !check ? (PROBLEMS[response?.status ?? 0] ?? 'unavailable') : undefined);
    clearTimeout(this.timer);
    if (this.check?.state !== 'waiting' || !this.isConnected) return;
    this.timer = setTimeout(() => this.call('check'), this.pollMs);
    this.pollMs = Math.min(1.1 * this.pollMs, LAST_POLL_MS);
  }

  private render(problem: Phrase | undefined): void {
    const { check } = this;
    // A screen reader reads out every change, and the person may be typing.
    const shown = JSON.stringify([check, problem]);
    if (shown === this.shown) return;
    this.shown = shown;
    const isFull = this.hasAttribute('full');
    const isQuiet = !check || (check.action === 'ignore' && !isFull);
    const parts = isQuiet ? [] : [this.outcome(check, isFull), this.nextStep(check, isFull, problem !== undefined)];
    this.replaceChildren(
      ...[...parts, problem && paragraph('problem', say(problem))].filter((part) => part !== undefined),
    );
  }

  private outcome({ state, verdict, checkedAt, action, changeBy }: UserCheck, isFull: boolean): Node | undefined {
    if (!verdict)
      return isFull && ['held', 'denied', 'expired'].includes(state)
        ? paragraph('unchecked', say('unchecked'))
        : undefined;
    const found = say(verdict, on(checkedAt));
    if (verdict !== 'reused') {
      return isFull || Date.now() < Date.parse(checkedAt ?? '') + NEWS_MS ? paragraph(verdict, found) : undefined;
    }
    const href = this.getAttribute('change-url');
    const deadline = changeBy && `${say(action === 'require' ? 'changeNow' : 'changeBy', on(changeBy))} `;
    return paragraph(verdict, `${found} `, deadline, href ? element('a', { href }, say('change')) : say('change'));
  }

  private nextStep(check: UserCheck, isFull: boolean, isOpen: boolean): Node | undefined {
    if (check.state === 'waiting') return check.code ? this.waiting(check) : paragraph('checking', say('checking'));
    if (check.state !== 'offered')
      return isFull || check.verdict === 'reused' ? this.again(check.verdict ? 'again' : 'first', isOpen) : undefined;
    const offer = element('p', {}, say(check.verdict === 'reused' ? 'offerAgain' : 'offer'));
    return element(
      'div',
      { className: 'unalike-offer' },
      offer,
      this.button('ask', 'ask'),
      this.button('decline', 'cancel'),
    );
  }

  private waiting(check: UserCheck): Node {
    const link = (phrase: 'mailto' | 'standingMailto') =>
      check[phrase] && element('a', { href: check[phrase] }, say(phrase));
    return element(
      'div',
      { className: 'unalike-waiting' },
      element('p', {}, say('code', check)),
      paragraph('code', check.code),
      paragraph('mails', say(check.mailed ? 'mailed' : 'notMailed', { ...check, from: check.from?.join(', ') })),
      link('mailto'),
      link('standingMailto'),
      this.button('resend', 'ask'),
      this.button('cancel', 'cancel'),
    );
  }

  private again(heading: Phrase, open: boolean): Node {
    const input = element('input', { type: 'password', autocomplete: 'current-password', required: true });
    const onsubmit = (event: Event) => {
      event.preventDefault();
      void this.call('ask', { password: input.value });
    };
    const form = element(
      'form',
      { onsubmit },
      element('label', {}, say('password'), input),
      element('button', {}, say('ask')),
    );
    return element('details', { className: 'unalike-again', open }, element('summary', {}, say(heading)), form);
  }

  private button(phrase: Phrase, route: string): Node {
    const onclick = () => void this.call(route, {});
    return element('button', { type: 'button', className: `unalike-${phrase}`, onclick }, say(phrase));
  }
}

if (globalThis.customElements && !customElements.get('unalike-banner')) {
  customElements.define('unalike-banner', UnalikeBanner);
}
