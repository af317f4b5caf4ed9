import { timingSafeEqual } from 'node:crypto';
import { type Context, Hono } from 'hono';
import type { ContentfulStatusCode } from 'hono/utils/http-status';
import type { Logger } from 'pino';
import { Counter, Histogram, type Registry } from 'prom-client';
import { hash } from '../../crypto/hash.js';
import { type ErrorCode, UnalikeError } from '../../runtime/errors.js';
import { publicMetrics } from '../instance/site-metrics.js';
import { MAX_BODY_BYTES } from './bounds.js';
import type { Handlers } from './handlers.js';
import { openApiDocument } from './openapi.js';
import { parseBody, readBody } from './request-body.js';
import { type RequestOf, ROUTE_NAMES, ROUTES, type RouteName, STATUS_OF } from './routes.js';

export const MAX_REQUESTS = 4096;

export interface AppOptions {
  readonly handlers: Handlers;
  readonly token: string;
  readonly draining: AbortSignal;
  readonly log: Logger;
  readonly metrics: Registry;
}

type Env = { Variables: { code?: ErrorCode } };

function failure(
  context: Context<Env>,
  code: keyof typeof STATUS_OF,
  message: string,
  status?: ContentfulStatusCode,
  stillHashing?: true,
): Response {
  context.set('code', code);
  return context.json({ error: { code, message, stillHashing } }, status ?? STATUS_OF[code]);
}

export function sidecarApp({ handlers, token, draining, log, metrics }: AppOptions): Hono<Env> {
  const requests = new Counter({
    name: 'unalike_sidecar_requests_total',
    help: 'Requests to the sidecar, by route and by "ok" or the error code.',
    labelNames: ['route', 'code'],
    registers: [metrics],
  });
  const durations = new Histogram({
    name: 'unalike_sidecar_request_seconds',
    help: 'How long the sidecar took to reply.',
    labelNames: ['route'],
    buckets: [0.01, 0.05, 0.25, 1, 2.5, 5, 15, 30],
    registers: [metrics],
  });
  // Hashes have one length, so comparing them does not show the token's.
  const expected = hash('sidecar-token', token);
  const hasToken = (context: Context<Env>) => {
    const given = /^bearer +(\S+)$/i.exec(context.req.header('authorization') ?? '')?.[1] ?? '';
    return timingSafeEqual(hash('sidecar-token', given), expected);
  };
  const description = openApiDocument();
  let running = 0;

  const app = new Hono<Env>();
  app.use(async (context, next) => {
    await next();
    context.header('cache-control', 'no-store');
    if (draining.aborted) context.header('connection', 'close');
  });
  app.get('/healthz', (context) => context.text('ok\n'));
  app.get('/readyz', async (context) => {
    const stopping = { ready: false, problems: ['The sidecar is stopping.'] };
    const { ready, problems } = draining.aborted ? stopping : await handlers.health({}, context.req.raw.signal);
    // The problems name files and hosts, so they need the token.
    const lines = [ready ? 'ready' : 'not ready', ...(hasToken(context) ? problems : [])];
    return context.text(`${lines.join('\n')}\n`, ready ? 200 : 503);
  });
  app.get('/metrics', async (context) => {
    const text = await (hasToken(context) ? metrics.metrics() : publicMetrics(metrics));
    return context.text(text, 200, { 'content-type': metrics.contentType });
  });
  app.get('/openapi.json', (context) => context.json(description));

  app.use('/v1/*', async (context, next) => {
    // Only a known route's name is recorded: a mistaken URL may hold an address.
    const route = ROUTE_NAMES.find((name) => context.req.path === `/v1/${name}`) ?? 'unknown';
    const stop = durations.startTimer({ route });
    running += 1;
    await next().finally(() => (running -= 1));
    const [code, { status }] = [context.get('code') ?? 'ok', context.res];
    requests.inc({ route, code });
    log[status >= 500 ? 'warn' : 'debug']({ route, status, code, ms: Math.round(stop() * 1000) }, 'request');
  });
  app.use('/v1/*', async (context, next) => {
    if (!hasToken(context)) {
      context.header('www-authenticate', 'Bearer');
      return failure(context, 'unauthorized', 'Send sidecar.token in the header "Authorization: Bearer TOKEN".', 401);
    }
    if (running > MAX_REQUESTS) {
      return failure(context, 'rate-limited', `The sidecar is serving ${MAX_REQUESTS} requests. Try again later.`);
    }
    return next();
  });

  const serve = <Name extends RouteName>(name: Name) => {
    app.post(`/v1/${name}`, async (context) => {
      const body = await readBody(context.req.raw);
      if (!body) return failure(context, 'invalid-argument', `The body is over ${MAX_BODY_BYTES} bytes.`, 413);
      const request = parseBody(ROUTES[name].request, body);
      const reply: object = await handlers[name](request as RequestOf<Name>, context.req.raw.signal);
      return context.json(reply);
    });
    app.all(`/v1/${name}`, (context) => {
      context.header('allow', 'POST');
      return failure(context, 'invalid-argument', 'This route takes POST.', 405);
    });
  };
  for (const name of ROUTE_NAMES) serve(name);

  app.notFound((context) => failure(context, 'invalid-argument', 'There is no such route; see /openapi.json.', 404));
  app.onError((error, context) => {
    if (error instanceof UnalikeError) {
      const code = error.code === 'closed' || error.code === 'aborted' ? 'unavailable' : error.code;
      return failure(context, code, error.message, undefined, error.stillHashing);
    }
    if (context.req.raw.signal.aborted) return failure(context, 'unavailable', 'The caller hung up.');
    // The message is left out, since it may quote the request.
    log.error({ kind: error.name, at: error.stack?.match(/^ {4}at .*/gm) }, 'a request failed unexpectedly');
    return failure(context, 'unavailable', 'The sidecar failed unexpectedly; see its log.', 500);
  });
  return app;
}
