import type { GenericEndpointContext } from 'better-auth';
import { symmetricDecrypt, symmetricEncrypt } from 'better-auth/crypto';
import { z } from 'zod';

/** The longest that any policy lets a consent be pending and then granted. */
const LIFETIME_SECONDS = 2 * 3600;

const heldSchema = z.object({ purpose: z.literal('unalike/v1/consent'), account: z.string(), handle: z.string() });

/** A browser's open consent, and the canonical address that it is for. */
export type HeldConsent = Omit<z.output<typeof heldSchema>, 'purpose'>;

function cookieOf(context: GenericEndpointContext) {
  return context.context.createAuthCookie('unalike_consent', { maxAge: LIFETIME_SECONDS });
}

/** Undefined for a cookie that is missing, or that this server did not write. */
export async function readHeldConsent(context: GenericEndpointContext): Promise<HeldConsent | undefined> {
  const data = context.getCookie(cookieOf(context).name);
  if (!data) return undefined;
  try {
    return heldSchema.parse(JSON.parse(await symmetricDecrypt({ key: context.context.secretConfig, data })));
  } catch {
    return undefined;
  }
}

/** Encrypted and authenticated, so a browser can neither read the handle nor move it to another account. */
export async function holdConsent(context: GenericEndpointContext, held: HeldConsent): Promise<void> {
  const { name, attributes } = cookieOf(context);
  const data = JSON.stringify({ purpose: heldSchema.shape.purpose.value, ...held });
  context.setCookie(name, await symmetricEncrypt({ key: context.context.secretConfig, data }), attributes);
}

export function dropHeldConsent(context: GenericEndpointContext): void {
  const { name, attributes } = cookieOf(context);
  if (context.getCookie(name)) context.setCookie(name, '', { ...attributes, maxAge: 0 });
}
