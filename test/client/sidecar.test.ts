import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { get } from 'node:https';
import { pino } from 'pino';
import { Registry } from 'prom-client';
import { expect, onTestFinished, test, vi } from 'vitest';
import { connectSite } from '../../src/client/connect/index.js';
import { MAX_REQUESTS, sidecarApp } from '../../src/client/sidecar/app.js';
import { MAX_BODY_BYTES } from '../../src/client/sidecar/bounds.js';
import { ROUTE_NAMES } from '../../src/client/sidecar/routes.js';
import { RENEWAL_MS, startSidecar } from '../../src/client/sidecar/server.js';
import { UnalikeError } from '../../src/runtime/errors.js';
import { unlessAborted } from '../../src/runtime/waiting.js';
import { writeCertificate } from '../consent/certificate.js';
import { resolved, shipped } from './openapi-conformance.js';
import { DANA, failure, scratchFolder } from './sets-rig.js';

const token = 't'.repeat(32);
const PATIENTLY = { timeout: 60_000 };

/** The HTTP layer over a site that the test scripts. `site-contract.test.ts` runs it over a real one. */
async function serve(site = {}, port = 0, tls = undefined) {
  const lines = [];
  const log = pino({ level: 'debug' }, { write: (line) => lines.push(line) });
  const listen = { host: '127.0.0.1', port };
  const sidecar = await startSidecar(
    { site, name: 'books', timeoutMs: 60_000 },
    { listen, token, tls },
    { log, metrics: new Registry() },
  );
  onTestFinished(() => sidecar.close());
  const send = async (path, init = {}) => {
    const headers = { authorization: `Bearer ${token}`, ...init.headers };
    const response = await fetch(sidecar.url + path, { method: 'POST', duplex: 'half', ...init, headers });
    return { status: response.status, ...(await response.json()) };
  };
  const connect = async () => {
    const remote = await connectSite({ url: sidecar.url, token: `${token}\n` });
    onTestFinished(() => remote.close());
    return remote;
  };
  return { ...sidecar, send, connect, lines };
}

function recordingSite() {
  const calls = [];
  return { calls, enroll: async (email, password) => calls.push([email, password]) };
}

/** A site with one pending consent, which `grant` grants. */
function waitingSite() {
  const site = { waits: 0, grant: () => {}, resumeConsent: async () => consent };
  const granted = new Promise((resolve) => (site.grant = resolve));
  const consent = {
    handle: 'handle',
    code: '123456',
    status: async () => ({ state: 'pending' }),
    granted: ({ signal }) => {
      site.waits += 1;
      return unlessAborted(granted, signal).finally(() => (site.waits -= 1));
    },
  };
  return site;
}

const refusal = (status, code, text = '') => ({ status, error: { code, message: expect.stringContaining(text) } });
const login = (password = 'heron') => JSON.stringify({ email: DANA, password });

test('every route refuses a missing or wrong token', async () => {
  const { send, url } = await serve();
  for (const name of ROUTE_NAMES) {
    for (const authorization of ['', token, `Bearer ${token}x`, `Bearer ${token.slice(1)}`]) {
      expect(await send(`/v1/${name}`, { headers: { authorization } })).toEqual(refusal(401, 'unauthorized'));
    }
  }
  await expect(connectSite({ url, token: 'wrong' })).rejects.toMatchObject(failure('unauthorized'));
});

test.each([
  ['{"email": "dana', 'invalid-argument', 'not valid JSON'],
  ['[]', 'invalid-argument', 'email, password'],
  ['['.repeat(16_000) + ']'.repeat(16_000), 'invalid-argument', 'email, password'],
  [JSON.stringify({ email: DANA, password: 'heron', heron: 1 }), 'invalid-argument', 'email, password'],
  [JSON.stringify({ password: 'heron' }), 'invalid-account', '"email"'],
  [login(12345678), 'invalid-password', '"password"'],
  [Buffer.from(login('café'), 'latin1'), 'invalid-argument', 'in UTF-8'],
  [Buffer.from(login(), 'utf16le'), 'invalid-argument', 'in UTF-8'],
])('a bad body is refused with its cause, and never reaches the site (%#)', async (body, code, text) => {
  const site = recordingSite();
  const reply = await (await serve(site)).send('/v1/enroll', { body });
  expect(reply).toEqual(refusal(400, code, text));
  expect(reply.error.message).not.toMatch(/heron|dana/);
  expect(site.calls).toEqual([]);
});

test('a body at the limit is taken, with a byte-order mark too, and a larger one is refused, sized or chunked', async () => {
  const site = recordingSite();
  const { send } = await serve(site);
  expect(await send('/v1/enroll', { body: `\ufeff${login()}\r\n`.padEnd(MAX_BODY_BYTES - 2) })).toEqual({
    status: 200,
  });
  const large = login().padEnd(MAX_BODY_BYTES + 1);
  for (const body of [large, new Blob([large]).stream(), login().padEnd(8 * MAX_BODY_BYTES)]) {
    expect(await send('/v1/enroll', { body })).toEqual(refusal(413, 'invalid-argument'));
  }
  expect(site.calls).toEqual([[DANA, 'heron']]);
});

test('a small body may come in chunks, an empty one may be left out, and null is an absent field', async () => {
  const site = { checkLater: vi.fn(async () => ({ state: 'held' })) };
  const { send } = await serve(site);
  const body = JSON.stringify({ email: DANA, password: 'heron', user: null, locale: null, address: null });
  expect(await send('/v1/check-later', { body: new Blob([body]).stream() })).toEqual({ status: 200, state: 'held' });
  expect(site.checkLater.mock.calls).toEqual([[DANA, 'heron', {}]]);
  expect(await send('/v1/site')).toMatchObject({ status: 200, name: 'books' });
  expect(await send('/v1/enroll', { body: login(null) })).toEqual(refusal(400, 'invalid-password'));
});

test('a call that is still hashing says so to a remote site', async () => {
  const enroll = () => Promise.reject(new UnalikeError('unavailable', 'Busy.', { stillHashing: true }));
  const remote = await (await serve({ enroll })).connect();
  await expect(remote.enroll(DANA, 'heron')).rejects.toMatchObject({ code: 'unavailable', stillHashing: true });
});

test('the longest password arrives whole, lone surrogates included', async () => {
  const site = recordingSite();
  const password = `${'\ud800x'.repeat(256)}${'🙂'.repeat(512)}`;
  await (await (await serve(site)).connect()).enroll(DANA, password);
  expect(site.calls).toEqual([[DANA, password]]);
});

test('no address, password or token reaches the log or the metrics, even from a crash or a mistaken URL', async () => {
  const { send, url, lines } = await serve({ enroll: async (email, password) => JSON.parse(`${email} ${password}`) });
  expect(await send('/v1/enroll', { body: login() })).toEqual(refusal(500, 'unavailable'));
  expect(await send(`/v1/enroll/${DANA}`)).toEqual(refusal(404, 'invalid-argument'));
  expect(await send(`/v1/enroll?email=${DANA}`, { method: 'GET' })).toEqual(refusal(405, 'invalid-argument'));
  const metrics = await (await fetch(`${url}/metrics`)).text();
  expect(metrics).toContain('unalike_sidecar_requests_total{route="enroll",code="unavailable"} 1');
  expect(lines.join('')).toContain('SyntaxError');
  expect(lines.join('') + metrics).not.toMatch(/dana|heron|tttt/);
});

test('past the limit of requests under way, one is refused at once', async () => {
  let finish;
  const finished = new Promise((resolve) => (finish = resolve));
  const draining = new AbortController().signal;
  const app = sidecarApp({
    handlers: { site: () => finished },
    token,
    draining,
    log: pino({ level: 'silent' }),
    metrics: new Registry(),
  });
  const ask = async () =>
    (await app.request('/v1/site', { method: 'POST', headers: { authorization: `Bearer ${token}` } })).status;
  const held = Array.from({ length: MAX_REQUESTS }, ask);
  expect(await ask()).toBe(429);
  finish({});
  expect(new Set(await Promise.all(held))).toEqual(new Set([200]));
});

test('the OpenAPI description that is served is the one that ships, and has exactly the routes', async () => {
  const { send, url } = await serve({ health: async () => ({ ready: true, problems: [] }) });
  expect(await send('/openapi.json', { method: 'GET' })).toEqual({ status: 200, ...shipped });
  const { routes } = sidecarApp({ token, metrics: new Registry() });
  const served = routes.filter(({ method }) => method !== 'ALL').map(({ method, path }) => `${method} ${path}`);
  const described = Object.entries(shipped.paths).map(
    ([path, item]) => `${Object.keys(item)[0].toUpperCase()} ${path}`,
  );
  expect(described.sort()).toEqual(served.sort());
  for (const [path, item] of Object.entries(shipped.paths).filter(([, item]) => item.get)) {
    const [media] = Object.keys(item.get.responses[200].content);
    expect((await fetch(url + path)).headers.get('content-type')).toContain(media);
  }
  for (const [, $ref] of JSON.stringify(shipped).matchAll(/"\$ref":"(.*?)"/g)) {
    expect(resolved({ $ref }), $ref).not.toHaveProperty('$ref');
  }
});

test('with TLS it takes up a renewed certificate, outlasts a broken one, and is refused by who does not trust it', async () => {
  vi.useFakeTimers({ toFake: ['setInterval'] });
  onTestFinished(() => vi.useRealTimers());
  const folder = scratchFolder();
  const first = await writeCertificate(folder);
  const { url, connect, lines } = await serve({}, 0, first.files);
  const health = async ({ pem }) => {
    const [response] = await once(get(`${url}/healthz`, { ca: pem.cert, agent: false }), 'response');
    return response.resume().statusCode;
  };
  expect(await health(first)).toBe(200);
  await expect(connect()).rejects.toMatchObject(failure('unavailable', 'SELF_SIGNED'));

  const second = await writeCertificate(folder);
  vi.advanceTimersByTime(RENEWAL_MS);
  expect(await health(second)).toBe(200);
  writeFileSync(first.files.key, first.pem.key);
  vi.advanceTimersByTime(RENEWAL_MS);
  expect(await health(second)).toBe(200);
  expect(lines.join('')).toContain('the earlier one stays');
  await expect(serve({}, 0, first.files)).rejects.toMatchObject(failure('invalid-config', 'sidecar.tls'));
});

test('a call whose reply is lost is not sent again, and the next call works', async () => {
  let requests = 0;
  const server = createServer((request, response) =>
    ++requests === 2 ? request.socket.destroy() : response.end('{"name":"books","timeoutMs":60000,"honey":true}'),
  ).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => server.close());
  const site = await connectSite({ url: `http://127.0.0.1:${server.address().port}`, token });
  await expect(site.requestConsent(DANA)).rejects.toMatchObject({ code: 'unavailable' });
  expect([await site.isHoney(DANA, 'heron'), requests]).toEqual([true, 3]);
});

test('closing answers the request under way, and takes no new one', async () => {
  let finish;
  const sidecar = await serve({ enroll: () => new Promise((resolve) => (finish = resolve)) });
  const remote = await sidecar.connect();
  const enrolment = remote.enroll(DANA, 'heron');
  await expect.poll(() => finish, PATIENTLY).toBeDefined();
  const closed = sidecar.close();
  await expect(remote.remove(DANA)).rejects.toMatchObject(failure('unavailable', 'Cannot reach'));
  finish();
  await expect(Promise.all([enrolment, closed])).resolves.toEqual([undefined, undefined]);
});

test('a wait ends when its seconds are over or its caller leaves, and outlasts a restart', async () => {
  const site = waitingSite();
  const first = await serve(site);
  expect(await first.send('/v1/consent/wait', { body: '{"handle":"handle","seconds":0}' })).toEqual({
    status: 200,
    state: 'pending',
  });

  const consent = await (await first.connect()).resumeConsent('handle');
  const leaving = new AbortController();
  const left = consent.granted({ signal: leaving.signal });
  await expect.poll(() => site.waits, PATIENTLY).toBe(1);
  leaving.abort();
  await expect(left).rejects.toMatchObject(failure('aborted'));
  await expect.poll(() => site.waits, PATIENTLY).toBe(0);

  const granted = consent.granted();
  await expect.poll(() => site.waits, PATIENTLY).toBe(1);
  await first.close();
  await serve(site, Number(new URL(first.url).port));
  site.grant();
  await expect(granted).resolves.toBeUndefined();
});

test("the sidecar's own site being closed is `unavailable` to its caller", async () => {
  const sidecar = await serve({ remove: () => Promise.reject(new UnalikeError('closed', 'The site is closed.')) });
  await expect((await sidecar.connect()).remove(DANA)).rejects.toMatchObject(failure('unavailable'));
});

test('a port in use is named', async () => {
  const { port } = new URL((await serve()).url);
  await expect(serve({}, Number(port))).rejects.toMatchObject(failure('unavailable', `${port}: the port is in use`));
});

test.each([
  ['a page', (response) => response.end('<html>')],
  ['JSON of another kind', (response) => response.end('{"name":"books"}')],
  ['a redirect', (response) => response.writeHead(307, { location: '/v1/site' }).end()],
  ['a huge reply', (response) => response.end('x'.repeat(100 * MAX_BODY_BYTES))],
])('connectSite says so when the server answers with %s', async (_, answer) => {
  let requests = 0;
  const server = createServer((_request, response) => answer(response, ++requests)).listen(0, '127.0.0.1');
  await once(server, 'listening');
  onTestFinished(() => server.close());
  const url = `http://127.0.0.1:${server.address().port}`;
  await expect(connectSite({ url, token })).rejects.toMatchObject(
    failure('unavailable', 'did not answer as a sidecar'),
  );
  expect(requests).toBe(1);
});

test.each([undefined, {}, { url: 'localhost:7300', token }, { url: 'http://127.0.0.1:1', token: 'a\r\nb: c' }])(
  'connectSite rejects the options %j before it sends anything',
  async (options) => {
    await expect(connectSite(options)).rejects.toMatchObject(failure('invalid-config'));
  },
);
