import type { GenericEndpointContext } from 'better-auth';
import { getSessionFromCtx } from 'better-auth/api';
import { z } from 'zod';

/** An endpoint at which users set their own password. */
export interface Flow {
  matches(request: { path?: string; body?: { newPassword?: unknown } }): boolean;
  /**
   * Whose password this is. Called when the endpoint hashes the new password, so its own checks of the session, the
   * token and the length have passed. Undefined if it is going to refuse the caller nonetheless.
   */
  owner(context: GenericEndpointContext): Promise<string | undefined>;
  /** The new password, where it should be checked before the endpoint starts. */
  early?(context: GenericEndpointContext): Promise<string | undefined>;
}

const at = (wanted: string) => (request: { path?: string }) => request.path === wanted;
const emailInBody = async ({ body }: GenericEndpointContext): Promise<string> => body.email.toLowerCase();

/** Sign-up hashes inside a database transaction, which must not stay open while other servers are asked. */
async function acceptableSignUp({ body, context }: GenericEndpointContext): Promise<string | undefined> {
  const { name, email, password } = body ?? {};
  const settings = context.options.emailAndPassword;
  if (!settings?.enabled || settings.disableSignUp) return undefined;
  if (typeof name !== 'string' || typeof password !== 'string' || !z.email().safeParse(email).success) return undefined;
  const { minPasswordLength, maxPasswordLength } = context.password.config;
  if (password.length < minPasswordLength || password.length > maxPasswordLength) return undefined;
  // With these settings Better Auth hides that an address is taken, so a taken one must meet the same prompt.
  const hidesUsers = settings.requireEmailVerification || settings.autoSignIn === false;
  return hidesUsers || !(await context.internalAdapter.findUserByEmail(email.toLowerCase())) ? password : undefined;
}

/** The endpoint verifies the current password only after it has hashed the new one. */
async function ownerOfChange(endpoint: GenericEndpointContext): Promise<string | undefined> {
  const { internalAdapter, password } = endpoint.context;
  const user = (await getSessionFromCtx(endpoint))?.user;
  const hash = user && (await internalAdapter.findCredentialAccount(user.id))?.password;
  return hash && (await password.verify({ hash, password: endpoint.body.currentPassword })) ? user.email : undefined;
}

async function ownerOfReset({ body, query, context }: GenericEndpointContext): Promise<string | undefined> {
  const verification = await context.internalAdapter.findVerificationValue(
    `reset-password:${body.token || query?.token}`,
  );
  return verification ? (await context.internalAdapter.findUserById(verification.value))?.email : undefined;
}

/** `setPassword` refuses, after hashing, a user who has a password. */
async function ownerOfFirstPassword(endpoint: GenericEndpointContext): Promise<string | undefined> {
  const user = (await getSessionFromCtx(endpoint))?.user;
  const account = user && (await endpoint.context.internalAdapter.findCredentialAccount(user.id));
  return account?.password ? undefined : user?.email;
}

export const FLOWS: readonly Flow[] = [
  { matches: at('/sign-up/email'), owner: emailInBody, early: acceptableSignUp },
  { matches: at('/change-password'), owner: ownerOfChange },
  { matches: at('/reset-password'), owner: ownerOfReset },
  { matches: at('/email-otp/reset-password'), owner: emailInBody },
  // `setPassword` is for server code only, and so has no path.
  { matches: ({ path, body }) => !path && typeof body?.newPassword === 'string', owner: ownerOfFirstPassword },
];
