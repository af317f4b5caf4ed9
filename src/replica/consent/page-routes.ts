import { hash } from 'node:crypto';
import { type Context, Hono } from 'hono';
import type { ContentfulStatusCode } from 'hono/utils/http-status';
import type { Logger } from 'pino';
import type { Catalogue } from './catalogue.js';
import type { ConsentDirectory } from './consent-directory.js';
import type { LinkAnswers } from './link-answers.js';
import { LINK_PATH } from './link-token.js';
import { readForm } from './page-form.js';
import { PROBE_PATH, probeAnswer } from './page-probe.js';
import { PAGE_STYLE } from './page-style.js';
import { type PageView, renderPage } from './pages.js';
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

function statusOf(view: PageView): ContentfulStatusCode {
  switch (view.state) {
    case 'unknown':
      return 404;
    case 'expired':
    case 'locked':
      return 410;
    case 'busy':
      return 429;
    case 'stopped':
      return 200;
    case 'denied':
      return view.problem ? 410 : 200;
    default:
      if (view.problem === 'unavailable') return 503;
      return view.problem ? 400 : 200;
  }
}

interface RouteParts {
  readonly answers: LinkAnswers;
  readonly stopLink: StopLink;
  readonly catalogue: Catalogue;
  readonly directory: ConsentDirectory;
  readonly log: Logger;
}

export function pageRoutes({ answers, stopLink, catalogue, directory, log }: RouteParts): Hono {
  const show = (context: Context, view: PageView, status = statusOf(view)) => {
    const language = catalogue.accepted(context.req.header('accept-language'));
    const page = renderPage(view, language, { consortium: directory.roster().name, operator: directory.name });
    return context.html(page, status, { ...HEADERS, 'Content-Language': language.tag });
  };
  const tooLarge = (context: Context) => context.text('The form is too large.', 413, HEADERS);

  return new Hono({ strict: false })
    .get(PROBE_PATH, (context) => context.text(probeAnswer(directory.name), 200, HEADERS))
    .get(`${LINK_PATH}:token`, async (context) => show(context, await answers.look(context.req.param('token'))))
    .post(`${LINK_PATH}:token`, async (context) => {
      const token = context.req.param('token');
      const form = await readForm(context.req.raw);
      if (!form) return tooLarge(context);
      switch (form.get('action')) {
        case 'confirm':
          return show(
            context,
            await answers.confirm(token, String(form.get('code') ?? ''), form.get('standing') === 'yes'),
          );
        case 'deny':
          return show(context, await answers.deny(token));
        default:
          return show(context, await answers.look(token, 'no-action'));
      }
    })
    .get(`${STOP_PATH}:token`, (context) => show(context, stopLink.look(context.req.param('token'))))
    .post(`${STOP_PATH}:token`, async (context) => {
      const token = context.req.param('token');
      const form = await readForm(context.req.raw);
      if (!form) return tooLarge(context);
      const stops = form.get('action') === 'stop' || form.get('List-Unsubscribe') === 'One-Click';
      return show(context, stops ? await stopLink.stop(token) : stopLink.look(token, 'no-action'));
    })
    .notFound((context) => show(context, { state: 'unknown' }))
    .onError((error, context) => {
      log.warn({ cause: error.message }, 'A consent page failed');
      return show(context, { state: 'busy' }, 503);
    });
}
