/**
 * Whether the person who knows a user's password also owns the address. `emailVerified` alone does not say so: a stranger
 * may sign up with a victim's address, and the victim, or a scanner of their mail, may then open the link.
 */
import type { AuthContext, User } from 'better-auth';
import { Note } from './notes.js';
import type { UnalikeOptions } from './options.js';

/**
 * `claimed`: the user gave the address, and it is proved if the site itself sets `emailVerified`. `doubted`: someone
 * verified it who has not shown the password. A user who came before the plugin, or came verified, has no note.
 */
export type Proof = 'claimed' | 'doubted' | 'proved';
export type Holder = Pick<User, 'id' | 'email' | 'emailVerified'>;

/** MySQL's timestamps end in 2038. */
const FAR_AHEAD = Date.UTC(2038, 0);
const YEAR_MS = 365 * 86_400_000;

export const proofNote = (context: AuthContext, { id, email }: Omit<Holder, 'emailVerified'>) =>
  new Note(context, 'address', `${id} ${email}`);

export function noteProof(context: AuthContext, user: Omit<Holder, 'emailVerified'>, proof: Proof): Promise<void> {
  return proofNote(context, user).write(proof, new Date(Math.max(FAR_AHEAD, Date.now() + YEAR_MS)));
}

export async function isProved({ site, mode }: UnalikeOptions, context: AuthContext, user: Holder): Promise<boolean> {
  const proof = await proofNote(context, user).read();
  if (proof === 'proved' || (user.emailVerified && proof !== 'doubted')) return true;
  // A check of an unproved address ends so only if its code, which the user alone sees, was entered from the mailbox.
  if (mode !== 'later' || (await site.lastCheck(user.email)).state !== 'done') return false;
  await noteProof(context, user, 'proved');
  return true;
}
