import type { Consent, ConsentStatus, Site } from '../../src/client/api.js';
import type { HeldConsent } from './cookies.js';
import type { Problem } from './options.js';
import { codeOf } from './problems.js';

/** What a page needs to guide the user. It never includes the handle. */
export interface ConsentPrompt extends ConsentStatus {
  readonly code: string;
  readonly mailto?: string;
}

export type Decision =
  | { readonly kind: 'fresh' | 'reused' | 'denied' }
  | { readonly kind: 'ask'; readonly held: HeldConsent; readonly prompt: ConsentPrompt }
  | { readonly kind: 'unchecked'; readonly reason: Problem['reason'] };

/** Whether a password that may be set was checked under a consent, which proves the address. */
export function wasGranted(decision: Decision): boolean {
  return decision.kind === 'fresh' || (decision.kind === 'unchecked' && decision.reason === 'unknown');
}

export async function promptOf(consent: Consent): Promise<ConsentPrompt> {
  return { ...(await consent.status()), code: consent.code, mailto: consent.mailto };
}

async function ask(account: string, consent: Consent): Promise<Decision> {
  return { kind: 'ask', held: { account, handle: consent.handle }, prompt: await promptOf(consent) };
}

/** Undefined when the consent is used up. That must never let a password through, so a new one is requested. */
async function decideUnder(site: Site, held: HeldConsent, password: string): Promise<Decision | undefined> {
  try {
    const consent = await site.resumeConsent(held.handle);
    // Asked first, since a consent remembers its verdicts even after a denial.
    const prompt = await promptOf(consent);
    if (prompt.state === 'pending') return { kind: 'ask', held, prompt };
    if (prompt.state !== 'granted') return prompt.state === 'denied' ? { kind: 'denied' } : undefined;
    const { verdict } = await consent.check(password);
    return verdict === 'unknown' ? { kind: 'unchecked', reason: verdict } : { kind: verdict };
  } catch (error) {
    const code = codeOf(error);
    if (code === 'consent-denied') return { kind: 'denied' };
    if (code === 'consent-expired' || code === 'budget-spent' || code === 'invalid-handle') return undefined;
    throw error;
  }
}

/** Checks a new password if the caller holds a granted consent, and otherwise asks for one. */
export async function decide(site: Site, email: string, password: string, held?: HeldConsent): Promise<Decision> {
  try {
    const decision = held && (await decideUnder(site, held, password));
    return decision ?? (await ask(email, await site.requestConsent(email)));
  } catch (error) {
    const reason = codeOf(error);
    if (reason) return { kind: 'unchecked', reason };
    throw error;
  }
}
