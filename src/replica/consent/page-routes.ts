import { hash } from 'node:crypto';
import { type Context, Hono } from 'hono';
import { bodyLimit } from 'hono/body-limit';
import type { ContentfulStatusCode } from 'hono/utils/http-status';
import type { Logger } from 'pino';
import type { ConsentDirectory } from './consent-directory.js';
import type { LinkAnswers, LinkView } from './link-answers.js';
import { LINK_PATH } from './link-token.js';
import { PAGE_STYLE } from './page-style.js';
import { renderPage } from './pages.js';

export const MAX_FORM_BYTES = 4096;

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
  'X-Content-Type-Options': 'nosniff',
  'X-Frame-Options': 'DENY',
  'X-Robots-Tag': 'noindex, nofollow',
};

function statusOf(view: LinkView): ContentfulStatusCode {
  switch (view.state) {
    case 'unknown':
      return 404;
    case 'expired':
    case 'locked':
      return 410;
    case 'busy':
      return 429;
    case 'denied':
      return view.problem ? 410 : 200;
    default:
      if (view.problem === 'unavailable') return 503;
      return view.problem ? 400 : 200;
  }
}

export function pageRoutes(answers: LinkAnswers, directory: ConsentDirectory, log: Logger): Hono {
  const show = (context: Context, view: LinkView, status = statusOf(view)) =>
    context.html(renderPage(view, { consortium: directory.roster().name, replica: directory.name }), status, HEADERS);
  const tooLarge = (context: Context) => context.text('The form is too large.', 413, HEADERS);

  return new Hono({ strict: false })
    .get(`${LINK_PATH}:token`, async (context) => show(context, await answers.look(context.req.param('token'))))
    .post(`${LINK_PATH}:token`, bodyLimit({ maxSize: MAX_FORM_BYTES, onError: tooLarge }), async (context) => {
      const token = context.req.param('token');
      const form = new URLSearchParams(await context.req.text().catch(() => ''));
      switch (form.get('action')) {
        case 'confirm':
          return show(context, await answers.confirm(token, form.get('code') ?? ''));
        case 'deny':
          return show(context, await answers.deny(token));
        default:
          return show(context, await answers.look(token, 'no-action'));
      }
    })
    .notFound((context) => show(context, { state: 'unknown' }))
    .onError((error, context) => {
      log.warn({ cause: error.message }, 'A consent page failed');
      return show(context, { state: 'busy' }, 503);
    });
}
