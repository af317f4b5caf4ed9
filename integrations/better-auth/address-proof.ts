/**
 * Whether the person who knows a user's password also owns the address. `emailVerified` alone does not say so: a stranger
 * may sign up with a victim's address, and the victim, or a scanner of their mail, may then open the link.
 *
 * A proof is kept in the `idToken` of the user's password account, which Better Auth neither uses nor shows. That row is
 * the one place that every site has in its database: its verification table may be only a cache.
 */
import type { Account, AuthContext, User } from 'better-auth';
import type { Site } from '../../src/client/api.js';
import { fingerprintOf } from './cookies.js';
import { Note } from './notes.js';

/**
 * `claimed`: the user gave the address, and it is proved if the site itself sets `emailVerified`. `doubted`: someone
 * verified it who has not shown the password. A user who came before the plugin has none, which counts as `claimed`.
 */
export type Proof = 'claimed' | 'doubted' | 'proved';
export type Holder = Pick<User, 'id' | 'email' | 'emailVerified'>;

/** For a user with no password. Release 2 kept every proof here. */
export const proofNote = (context: AuthContext, id: string, email: string) =>
  new Note(context, 'address', `${id} ${email}`);

const labelOf = async (email: string) => `unalike:${await fingerprintOf(email)}:`;

async function entryOf(account: Account | null | undefined, email: string): Promise<string | undefined> {
  const label = await labelOf(email);
  return account?.idToken?.split(' ').find((entry) => entry.startsWith(label));
}

/** `email` may be one that the user is about to move to. The present address then keeps its proof, should that fail. */
export async function noteProof(context: AuthContext, user: Holder, proof: Proof, email = user.email): Promise<void> {
  const account = await context.internalAdapter.findCredentialAccount(user.id);
  if (!account) return proofNote(context, user.id, email).write(proof);
  const present = email === user.email ? undefined : await entryOf(account, user.email);
  const idToken = [(await labelOf(email)) + proof, present].filter(Boolean).join(' ');
  if (idToken !== account.idToken) await context.internalAdapter.updateAccount(account.id, { idToken });
}

export interface Standing {
  readonly proof: string;
  readonly isProved: boolean;
  /** The user may have a check from release 2, which belongs to the address until they take it over. */
  readonly mayBeEarlier: boolean;
}

/** What the database says. `account` is the user's password account. */
export async function standingOf(context: AuthContext, user: Holder, account: Account | null): Promise<Standing> {
  const own = (await entryOf(account, user.email))?.split(':').at(-1);
  const proof = own ?? (await proofNote(context, user.id, user.email).read()) ?? 'claimed';
  const isProved = proof === 'proved' || (user.emailVerified && proof !== 'doubted');
  return { proof, isProved, mayBeEarlier: own === undefined };
}

/** A check of an unproved address is done only if its code, which the user alone saw, was entered from the mailbox. */
export async function hadConfirmed(site: Site, email: string): Promise<boolean> {
  return (await site.lastCheck(email)).state === 'done';
}

export async function isProved(site: Site, context: AuthContext, user: Holder): Promise<boolean> {
  const standing = await standingOf(context, user, await context.internalAdapter.findCredentialAccount(user.id));
  if (standing.isProved || !standing.mayBeEarlier || !(await hadConfirmed(site, user.email))) return standing.isProved;
  await noteProof(context, user, 'proved');
  return true;
}
