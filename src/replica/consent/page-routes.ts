import { hash } from 'node:crypto';
import { type Context, Hono } from 'hono';
import type { ContentfulStatusCode } from 'hono/utils/http-status';
import type { Logger } from 'pino';
import type { Catalogue } from './catalogue.js';
import type { ConsentDirectory } from './consent-directory.js';
import { type LinkAnswers, PROBLEMS, type Problem } from './link-answers.js';
import { LINK_PATH } from './link-token.js';
import { readForm } from './page-form.js';
import { PROBE_PATH, probeAnswer } from './page-probe.js';
import { PAGE_STYLE } from './page-style.js';
import { type LastForm, type PageView, renderPage, showsProblem } from './pages.js';
import { STOP_PATH, type StopLink } from './stop-link.js';

const HEADERS = {
  'Content-Security-Policy': [
    "default-src 'none'",
    `style-src 'sha256-${hash('sha256', PAGE_STYLE, 'base64')}'`,
    "form-action 'self'",
    "base-uri 'none'",
    "frame-ancestors 'none'",
  ].join('; '),
  'Cache-Control': 'no-store',
  'Cross-Origin-Opener-Policy': 'same-origin',
  'Cross-Origin-Resource-Policy': 'same-origin',
  'Referrer-Policy': 'no-referrer',
  'Strict-Transport-Security': 'max-age=31536000',
  Vary: 'Accept-Language',
  'X-Content-Type-Options': 'nosniff',
  'X-Frame-Options': 'DENY',
  'X-Robots-Tag': 'noindex, nofollow',
};

/** A program reads from the status what its form did. With no `action`, this is the status of looking. */
function statusOf(view: PageView, lastForm: LastForm, action?: string): ContentfulStatusCode {
  const { state } = view;
  const stage = action === 'stop' && 'facts' in view ? (view.standing ?? 'stopped') : state;
  if (state === 'unknown') return 404;
  if (state === 'busy') return 503;
  if (lastForm.problem === 'unavailable' && action !== undefined) return 429;
  if (['locked', 'replaced', 'withdrawn', 'expired', 'ended'].includes(stage)) return 410;
  if (action === undefined) return showsProblem(view, lastForm) ? 400 : 200;
  if (['denying', 'denied', 'late', 'unheeded'].includes(stage) && action !== 'deny') return 410;
  if (lastForm.problem) return 400;
  return ['confirming', 'denying', 'stopping'].includes(stage) ? 503 : 200;
}

/** The query carries it across the redirect, since the pages set no cookie. It changes only what the form shows. */
function queryOf({ problem, ticked }: LastForm): string {
  return problem ? `?problem=${problem}${ticked ? '&ticked' : ''}` : '';
}

function lastFormIn({ req }: Context): LastForm {
  const problem = PROBLEMS.find((known) => known === req.query('problem'));
  return { problem, ticked: problem !== undefined && req.query('ticked') !== undefined };
}

interface RouteParts {
  readonly answers: LinkAnswers;
  readonly stopLink: StopLink;
  readonly catalogue: Catalogue;
  readonly directory: ConsentDirectory;
  readonly log: Logger;
}

type Fields = Pick<FormData, 'get'>;

export function pageRoutes({ answers, stopLink, catalogue, directory, log }: RouteParts): Hono {
  const askedFor = (context: Context) => catalogue.accepted(context.req.header('accept-language'));
  const show = (context: Context, view: PageView, lastForm: LastForm = {}, status = statusOf(view, lastForm)) => {
    const language = askedFor(context) ?? catalogue.choose(['locale' in view ? view.locale : undefined]);
    const { name: consortium, faults } = directory.roster();
    const page = renderPage(view, lastForm, language, { consortium, operator: directory.name, faults });
    return context.html(page, status, { ...HEADERS, 'Content-Language': language.tag });
  };

  const app = new Hono({ strict: false });
  const serve = (
    path: typeof LINK_PATH | typeof STOP_PATH,
    look: (token: string) => PageView | Promise<PageView>,
    act: (token: string, form: Fields, context: Context) => Promise<Problem | undefined>,
  ) => {
    app.get(`${path}:token`, async (context) =>
      show(context, await look(context.req.param('token')), lastFormIn(context)),
    );
    app.post(`${path}:token`, async (context) => {
      const token = context.req.param('token');
      const form = await readForm(context.req.raw);
      if (!form) return context.text('The form is too large.', 413, HEADERS);
      const lastForm = { problem: await act(token, form, context), ticked: form.get('standing') === 'yes' };
      // A browser then has no POST in its history, so that reload and Back repeat nothing. RFC 8058 forbids this.
      if (context.req.header('accept')?.includes('text/html') && !isOneClick(form)) {
        return context.body(null, 303, { ...HEADERS, Location: path + encodeURIComponent(token) + queryOf(lastForm) });
      }
      const view = await look(token);
      return show(context, view, lastForm, statusOf(view, lastForm, String(form.get('action'))));
    });
  };

  app.get(PROBE_PATH, (context) => context.text(probeAnswer(directory.name), 200, HEADERS));
  serve(
    LINK_PATH,
    (token) => answers.look(token),
    async (token, form, context) => {
      switch (form.get('action')) {
        case 'confirm': {
          const [typed, standing] = [String(form.get('code') ?? ''), form.get('standing') === 'yes'];
          return answers.confirm(token, { typed, standing, locale: askedFor(context)?.tag });
        }
        case 'deny':
          return answers.deny(token);
        case 'stop':
          return answers.stop(token);
        default:
          return 'no-action';
      }
    },
  );
  serve(
    STOP_PATH,
    (token) => stopLink.look(token),
    async (token, form) => (form.get('action') === 'stop' || isOneClick(form) ? stopLink.stop(token) : 'no-action'),
  );
  return app
    .notFound((context) => show(context, { state: 'unknown' }))
    .onError((error, context) => {
      log.warn({ cause: error.message }, 'A consent page failed');
      return show(context, { state: 'busy' });
    });
}

/** What a mail program sends when its user asks it to unsubscribe. */
function isOneClick(form: Fields): boolean {
  return form.get('List-Unsubscribe') === 'One-Click';
}
