import { lookup, Resolver } from 'node:dns/promises';
import { readFile } from 'node:fs/promises';
import { isIP } from 'node:net';
import { unlessAborted } from '../runtime/waiting.js';

/** A look-up outlives its last caller by this long, so that the next dial finds it under way, or finds its result. */
const LINGER_MS = 1500;
/** A name server that fails a name sooner than this is not a slow one. */
const PROMPT_MS = 1000;
/** Once one family has its addresses, how long the other gets (RFC 8305, section 3). */
const OTHER_FAMILY_MS = 50;

interface LookUp {
  readonly resolver: Resolver;
  readonly addresses: Promise<string[]>;
  callers: number;
  linger?: NodeJS.Timeout;
}

const lookUps = new Map<string, LookUp>();

async function inHostsFile(name: string): Promise<string[]> {
  const lines = (await readFile('/etc/hosts', 'utf8').catch(() => '')).toLowerCase().split('\n');
  return lines.flatMap((line) => {
    const [address = '', ...names] = line.replace(/#.*/, '').trim().split(/\s+/);
    return isIP(address) && names.includes(name) ? [address] : [];
  });
}

/**
 * The system's resolver blocks one of two threads that the whole process shares, and cannot be cancelled. So it gets
 * only the names that the name server has promptly failed, which a search domain or another source may still know.
 */
async function resolve(name: string, resolver: Resolver): Promise<string[]> {
  const listed = await inHostsFile(name);
  if (listed.length > 0) return listed;
  const start = performance.now();
  const found: string[] = [];
  const families = [resolver.resolve4(name), resolver.resolve6(name)].map(async (asked) =>
    found.push(...(await asked)),
  );
  try {
    await Promise.any(families);
  } catch (error) {
    if (performance.now() - start > PROMPT_MS) throw error;
    return (await lookup(name, { all: true })).map(({ address }) => address);
  }
  await unlessAborted(Promise.allSettled(families), AbortSignal.timeout(OTHER_FAMILY_MS)).catch(() =>
    resolver.cancel(),
  );
  return found;
}

/** A host's addresses. One name has one look-up at a time, however many dials want it and however often they give up. */
export async function lookUp(host: string, signal: AbortSignal, newResolver = () => new Resolver()): Promise<string[]> {
  if (isIP(host)) return [host];
  const name = host.toLowerCase();
  let running = lookUps.get(name);
  if (!running) {
    const resolver = newResolver();
    running = { resolver, addresses: resolve(name, resolver), callers: 0 };
    lookUps.set(name, running);
  }
  const shared = running;
  const forget = () => lookUps.get(name) === shared && lookUps.delete(name);
  clearTimeout(shared.linger);
  shared.callers++;
  try {
    return await unlessAborted(shared.addresses, signal);
  } finally {
    if (!signal.aborted) forget();
    else if (--shared.callers === 0) {
      shared.linger = setTimeout(() => {
        shared.resolver.cancel();
        shared.addresses.then(forget, forget);
      }, LINGER_MS).unref();
    }
  }
}
