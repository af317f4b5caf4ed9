import { abortError, errorFromPeer, lateError, UnalikeError } from '../../runtime/errors.js';
import { MAX_REPLY_BYTES, TOKEN_FORM } from '../sidecar/bounds.js';
import type { ReplyOf, RequestOf, RouteName } from '../sidecar/routes.js';
import { isFailure, isReply } from './replies.js';

function parseBase(url: unknown): URL {
  try {
    const { protocol, origin, pathname } = new URL(String(url));
    if (protocol === 'http:' || protocol === 'https:') return new URL(origin + pathname.replace(/\/?$/, '/'));
  } catch {}
  throw new UnalikeError('invalid-config', 'The url must be the sidecar\'s, such as "http://127.0.0.1:7300".');
}

function causeOf(error: unknown): string {
  const cause = (error as { cause?: { code?: string; message?: string } } | undefined)?.cause;
  return cause?.code ?? cause?.message ?? 'no reply';
}

/** Undefined for a body that is too large, or no JSON. */
async function readJson(response: Response): Promise<unknown> {
  const [reader, decoder] = [response.body?.getReader(), new TextDecoder()];
  let [text, size] = ['', 0];
  for (let chunk = await reader?.read(); chunk && !chunk.done; chunk = await reader?.read()) {
    size += chunk.value.length;
    if (size > MAX_REPLY_BYTES) return reader?.cancel();
    text += decoder.decode(chunk.value, { stream: true });
  }
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/**
 * Calls a sidecar's routes. It follows no redirect, since requests carry passwords. It sends no request twice, since one
 * whose reply was lost may already have mailed somebody.
 */
export class HttpCaller {
  private readonly base: URL;
  private readonly token: string;
  private readonly underWay = new Set<AbortController>();
  private closed: UnalikeError | undefined;

  constructor(url: unknown, token: unknown) {
    this.base = parseBase(url);
    // A token that was read from its file ends in a line break.
    this.token = typeof token === 'string' ? token.trim() : '';
    if (!TOKEN_FORM.test(this.token)) {
      throw new UnalikeError('invalid-config', "The token must be the text of the sidecar's sidecar.token.");
    }
  }

  async call<Name extends RouteName>(
    name: Name,
    request: RequestOf<Name>,
    timeoutMs: number,
    signal?: AbortSignal,
  ): Promise<ReplyOf<Name>> {
    if (this.closed) throw this.closed;
    if (signal?.aborted) throw abortError(signal);
    const controller = new AbortController();
    const follow = () => controller.abort(signal?.reason);
    const timer = setTimeout(() => controller.abort(lateError(timeoutMs)), timeoutMs);
    signal?.addEventListener('abort', follow);
    this.underWay.add(controller);
    const { origin } = this.base;
    const { status, body } = await this.post(name, JSON.stringify(request), controller.signal)
      .catch((error: unknown) => {
        if (controller.signal.aborted) throw abortError(controller.signal);
        const message = `Cannot reach the sidecar at ${origin} (${causeOf(error)}). Is it running?`;
        throw new UnalikeError('unavailable', message, { cause: error });
      })
      .finally(() => {
        clearTimeout(timer);
        signal?.removeEventListener('abort', follow);
        this.underWay.delete(controller);
      });
    if (status === 200 && isReply(name, body)) return body;
    if (isFailure(body)) throw errorFromPeer(body.error);
    throw new UnalikeError('unavailable', `${origin} did not answer as a sidecar does (status ${status}).`);
  }

  close(): void {
    this.closed = new UnalikeError('closed', 'The site is closed.');
    for (const controller of this.underWay) controller.abort(this.closed);
  }

  private async post(name: RouteName, body: string, signal: AbortSignal): Promise<{ status: number; body: unknown }> {
    const headers = { authorization: `Bearer ${this.token}`, 'content-type': 'application/json' };
    const url = new URL(`v1/${name}`, this.base);
    // Some frameworks put a cache in fetch's place.
    const response = await fetch(url, { method: 'POST', headers, body, signal, redirect: 'manual', cache: 'no-store' });
    return { status: response.status, body: await readJson(response) };
  }
}
