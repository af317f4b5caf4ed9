import type { AuthContext, GenericEndpointContext, User } from 'better-auth';
import { getSessionFromCtx } from 'better-auth/api';
import { z } from 'zod';

/** An endpoint that sets a password. */
export interface Flow {
  /** Who chooses it: the user, the user after a code by phone, or an administrator. Only the first waits for a check. */
  readonly chooser: 'user' | 'phone' | 'administrator';
  readonly makesUser?: true;
  /** The user had no password. */
  readonly isFirst?: true;
  /** The request has a code that was mailed to this very address. A reset link may have gone to an earlier one. */
  readonly provesAddress?: true;
  matches(request: { path?: string; body?: { newPassword?: unknown } }): boolean;
  /**
   * Whose password this is. Called when the endpoint hashes the new password, so its own checks of the session, the
   * token and the length have passed. Undefined if it is going to refuse the caller nonetheless.
   */
  owner(context: GenericEndpointContext): Promise<string | undefined>;
  /** The new password, where it should be checked before the endpoint opens its transaction. */
  early?(context: GenericEndpointContext): Promise<string | undefined>;
}

const at = (wanted: string) => (request: { path?: string }) => request.path === wanted;
const emailInBody = async ({ body }: GenericEndpointContext): Promise<string> => body.email.toLowerCase();

/** With these settings Better Auth hides that an address is taken. */
export function hidesUsers({ options: { emailAndPassword } }: AuthContext): boolean {
  return Boolean(emailAndPassword?.requireEmailVerification) || emailAndPassword?.autoSignIn === false;
}

/** The password, unless the endpoint is going to refuse it anyway. */
async function acceptableSignUp({ body, context }: GenericEndpointContext): Promise<string | undefined> {
  const { name, email, password } = body ?? {};
  const settings = context.options.emailAndPassword;
  if (!settings?.enabled || settings.disableSignUp) return undefined;
  if (typeof name !== 'string' || typeof password !== 'string' || !z.email().safeParse(email).success) return undefined;
  const { minPasswordLength, maxPasswordLength } = context.password.config;
  if (password.length < minPasswordLength || password.length > maxPasswordLength) return undefined;
  // Where that is hidden, a taken address must meet the same prompt.
  return hidesUsers(context) || !(await context.internalAdapter.findUserByEmail(email.toLowerCase()))
    ? password
    : undefined;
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

async function ownerOfPhone({ body, context }: GenericEndpointContext): Promise<string | undefined> {
  const where = [{ field: 'phoneNumber', value: body.phoneNumber }];
  return (await context.adapter.findOne<User>({ model: 'user', where }))?.email;
}

async function userInBody({ body, context }: GenericEndpointContext): Promise<string | undefined> {
  return (await context.internalAdapter.findUserById(String(body.userId)))?.email;
}

export const FLOWS: readonly Flow[] = [
  { chooser: 'user', matches: at('/sign-up/email'), owner: emailInBody, early: acceptableSignUp, makesUser: true },
  { chooser: 'user', matches: at('/change-password'), owner: ownerOfChange },
  { chooser: 'user', matches: at('/reset-password'), owner: ownerOfReset },
  { chooser: 'user', matches: at('/email-otp/reset-password'), owner: emailInBody, provesAddress: true },
  // `setPassword` is for server code only, and so has this in place of a path.
  {
    chooser: 'user',
    matches: ({ path, body }) => path === 'virtual:' && typeof body?.newPassword === 'string',
    owner: ownerOfFirstPassword,
    isFirst: true,
  },
  { chooser: 'phone', matches: at('/phone-number/reset-password'), owner: ownerOfPhone },
  { chooser: 'administrator', matches: at('/admin/set-user-password'), owner: userInBody },
  { chooser: 'administrator', matches: at('/admin/create-user'), owner: emailInBody, makesUser: true },
];
