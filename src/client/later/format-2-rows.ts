/** Reads the later checks that release 2 stored. Each becomes the row of an address's spelling. */
import { z } from 'zod';
import type { PlainCheck } from '../store/keyring.js';
import { encodeRow } from './row-format.js';
import { bytes, type OpenCheck, type Phase, passwordSet, proof, type UserState, verdict } from './user-state.js';

const anyCheck = { id: z.string(), proof, tag: z.number() };
const open = z.object({
  ...anyCheck,
  state: z.enum(['held', 'waiting']),
  address: z.string(),
  locale: z.string().optional(),
  digest: bytes,
  set: passwordSet.optional(),
  since: z.number(),
  endsAt: z.number(),
  consents: z.number(),
  handle: z.string().optional(),
  shown: z
    .object({ code: z.string(), mailto: z.string().optional(), standingMailto: z.string().optional() })
    .optional(),
});
const ended = z.object({ ...anyCheck, state: z.enum(['done', 'denied', 'expired']), verdict: verdict.optional() });
const check = z.union([open, ended]);
/** The first check is the one that counts. A second is not proved yet. */
const rowSchema = z.object({ format: z.literal(1), checks: z.tuple([check], check) });

const printOf = ({ id, tag }: z.output<typeof check>) => ({ account: '', tags: [tag], salt: id });

function phaseOf({ state, handle, shown, endsAt }: z.output<typeof open>): Phase {
  if (state === 'held') return { name: 'held' };
  if (!handle) return { name: 'requesting' };
  // The first read of the consent puts these figures right.
  const progress = { mailed: 0, confirmations: 0, needed: 0, expiresAt: endsAt, from: [] };
  return { name: 'confirming', handle, shown: shown && { ...shown, ...progress } };
}

export function fromFormat2(plain: Buffer, now: number): PlainCheck | undefined {
  const all = rowSchema.safeParse(JSON.parse(plain.toString())).data?.checks;
  if (!all) return undefined;
  const [first] = all;
  const checks = all.flatMap((old): OpenCheck[] => {
    if (!('address' in old)) return [];
    const { id: seed, proof, address, locale, digest, set, since, endsAt, consents } = old;
    const rival = old === first ? undefined : printOf(old);
    const kept = { seed, proof, address, locale, digest, set, since, endsAt, consents };
    return [{ ...kept, origin: 'sign-up', phase: phaseOf(old), rival }];
  });
  const outcome = 'address' in first ? undefined : { state: first.state, verdict: first.verdict, at: now };
  const state: UserState = {
    account: '',
    changedAt: 0,
    password: { ...printOf(first), proof: first.proof },
    outcome,
    flags: outcome?.verdict === 'reused' ? [{ ...printOf(first), since: now, at: now, matched: 0 }] : [],
    checks,
  };
  return encodeRow({ state, turns: {} }, now);
}
