import type { AuthContext, GenericEndpointContext } from 'better-auth';
import { symmetricDecrypt, symmetricEncrypt } from 'better-auth/crypto';
import { z } from 'zod';

const HOUR = 3600;

/** A cookie that is encrypted and authenticated, so a browser can neither read it nor move it to another address. */
class SealedCookie<Value extends object> {
  private readonly purpose: string;

  constructor(
    private readonly name: string,
    readonly maxAge: number,
    private readonly schema: z.ZodType<Value>,
  ) {
    this.purpose = `unalike/v1/${name}`;
  }

  describe(context: AuthContext) {
    return context.createAuthCookie(`unalike_${this.name}`, { maxAge: this.maxAge });
  }

  seal({ secretConfig }: AuthContext, value: Value): Promise<string> {
    const data = JSON.stringify({ purpose: this.purpose, endsAt: Date.now() + this.maxAge * 1000, ...value });
    return symmetricEncrypt({ key: secretConfig, data });
  }

  /** Undefined for text that is missing, has expired, or that this server did not write for this purpose. */
  async open({ secretConfig }: AuthContext, data: string | null | undefined): Promise<Value | undefined> {
    if (!data) return undefined;
    try {
      const plain = JSON.parse(await symmetricDecrypt({ key: secretConfig, data }));
      return plain.purpose !== this.purpose || plain.endsAt < Date.now() ? undefined : this.schema.parse(plain);
    } catch {
      return undefined;
    }
  }

  read(endpoint: GenericEndpointContext): Promise<Value | undefined> {
    return this.open(endpoint.context, endpoint.getCookie(this.describe(endpoint.context).name));
  }

  async write(endpoint: GenericEndpointContext, value: Value): Promise<void> {
    const { name, attributes } = this.describe(endpoint.context);
    endpoint.setCookie(name, await this.seal(endpoint.context, value), attributes);
  }

  drop(endpoint: GenericEndpointContext): void {
    const { name, attributes } = this.describe(endpoint.context);
    if (endpoint.getCookie(name)) endpoint.setCookie(name, '', { ...attributes, maxAge: 0 });
  }
}

const heldConsent = z.object({
  /** The address that it is for, in lower case. */
  account: z.string(),
  handle: z.string(),
  /** The fingerprint of the captcha token that the form came with. */
  captcha: z.string().optional(),
  /** Only on the server: Better Auth's hash of the password that it was requested for. */
  hash: z.string().optional(),
});
export type HeldConsent = z.output<typeof heldConsent>;

/** A browser's open consent. It lasts the longest that any policy lets a consent be pending and then granted. */
export const consentCookie = new SealedCookie('consent', 2 * HOUR, heldConsent);

/** This browser chose the password whose hash has this fingerprint. */
export const passwordCookie = new SealedCookie(
  'password',
  7 * 24 * HOUR,
  z.object({ email: z.string(), fingerprint: z.string() }),
);

/** This browser opened a verification mail to this address. */
export const mailboxCookie = new SealedCookie('mailbox', 30 * 24 * HOUR, z.object({ email: z.string() }));

export async function fingerprintOf(text: string): Promise<string> {
  const digest = await crypto.subtle.digest('SHA-256', new TextEncoder().encode(text));
  return btoa(String.fromCharCode(...new Uint8Array(digest)));
}
