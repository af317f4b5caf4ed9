/** Where an open consent is kept between a 428 and the form's return. */
import type { AuthContext, GenericEndpointContext } from 'better-auth';
import { parseCookies } from 'better-auth/cookies';
import { consentCookie, fingerprintOf, type HeldConsent } from './cookies.js';
import { Note } from './notes.js';

const CAPTCHA_HEADER = 'x-captcha-response';

/** Server code that calls `auth.api` may pass no cookie on, so its consent is also kept on the server. */
const serverNote = ({ request, context }: GenericEndpointContext, email: string) =>
  request ? undefined : new Note(context, 'consent', email);

export async function findConsent(
  endpoint: GenericEndpointContext,
  email: string,
  password: string,
): Promise<HeldConsent | undefined> {
  const inCookie = await consentCookie.read(endpoint);
  if (inCookie?.account === email) return inCookie;
  const kept = await consentCookie.open(endpoint.context, await serverNote(endpoint, email)?.read());
  // With no cookie, only the password shows that this is the same person, and not a stranger with a guess.
  return kept?.hash && (await endpoint.context.password.verify({ hash: kept.hash, password })) ? kept : undefined;
}

export async function holdConsent(endpoint: GenericEndpointContext, held: HeldConsent, hash?: string): Promise<void> {
  const { account, handle } = held;
  const token = endpoint.request?.headers.get(CAPTCHA_HEADER);
  await consentCookie.write(endpoint, { account, handle, captcha: token ? await fingerprintOf(token) : undefined });
  await serverNote(endpoint, account)?.write(
    await consentCookie.seal(endpoint.context, { account, handle, hash }),
    new Date(Date.now() + consentCookie.maxAge * 1000),
  );
}

export async function dropConsent(endpoint: GenericEndpointContext, email: string): Promise<void> {
  consentCookie.drop(endpoint);
  await serverNote(endpoint, email)?.erase();
}

async function isRepeatedSignUp(request: Request, context: AuthContext): Promise<boolean> {
  const token = request.headers.get(CAPTCHA_HEADER);
  if (!token || !new URL(request.url).pathname.endsWith('/sign-up/email')) return false;
  const cookies = parseCookies(request.headers.get('cookie') ?? '');
  const held = await consentCookie.open(context, cookies.get(consentCookie.describe(context).name));
  // A body that is JSON could also be read as a form with another address.
  const isJson = /^application\/json\s*(;\s*charset=[\w-]+)?$/i.test(request.headers.get('content-type') ?? '');
  if (!isJson || held?.captcha !== (await fingerprintOf(token))) return false;
  const body = (await request
    .clone()
    .json()
    .catch(() => undefined)) as { email?: unknown } | undefined;
  return typeof body?.email === 'string' && body.email.toLowerCase() === held.account;
}

/** A captcha's provider takes a token once. One that passed before a 428 stays good for the sign-up of that one address. */
export function keepCaptchaSolved({ options }: AuthContext): void {
  const captcha = options.plugins?.find(({ id }) => id === 'captcha');
  const verify = captcha?.onRequest;
  if (!verify) return;
  captcha.onRequest = async (request, context) =>
    (await isRepeatedSignUp(request, context)) ? undefined : verify(request, context);
}
