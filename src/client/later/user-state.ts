/** All that a site knows about one user's checks, as plain data. Times are in milliseconds since 1970. */
import { z } from 'zod';
import { decodeRecord, encodeRecord, type PasswordSet } from '../store/record.js';

export const bytes = z.codec(z.base64(), z.instanceof(Buffer), {
  decode: (text) => Buffer.from(text, 'base64'),
  encode: (buffer) => buffer.toString('base64'),
});
export const passwordSet = z.codec(
  z.base64(),
  z.custom<PasswordSet>((set) => set !== undefined),
  {
    decode: (text) => decodeRecord(Buffer.from(text, 'base64'))?.set as PasswordSet,
    encode: (set) => encodeRecord({ set, told: false, retellAt: 0 }).toString('base64'),
  },
);

/** Who has shown that the address is the person's: nobody yet, a consent by mail, or the site. */
export const proof = z.enum(['none', 'mail', 'site']);
export const verdict = z.enum(['reused', 'fresh', 'unknown']);

/**
 * What a password is recognised by: two bytes from its slow hash, and then from each of its likeliest edits. So few
 * bytes cannot confirm a guess among many.
 */
const print = z.object({
  /** The account that salted the hashes, in base64. Empty in a row of format 2, until a call names its address. */
  account: z.string(),
  tags: z.array(z.number()),
  /** Only in a print of format 2, which has no edits. */
  salt: z.string().optional(),
});

/** A check of format 2 has no counts, and has the time of its migration. */
const result = { at: z.number(), asked: z.number().optional(), answered: z.number().optional() };

/** A password that was found reused. */
const flag = z.object({
  ...print.shape,
  ...result,
  since: z.number(),
  /** Which tag is that of the user's present password, if one is. */
  matched: z.number().optional(),
});

const outcome = z.object({
  state: z.enum(['done', 'denied', 'expired', 'cancelled']),
  verdict: verdict.optional(),
  ...result,
});

export const shown = z.object({
  code: z.string(),
  mailto: z.string().optional(),
  standingMailto: z.string().optional(),
  mailed: z.number(),
  confirmations: z.number(),
  needed: z.number(),
  expiresAt: z.number(),
  from: z.array(z.string()),
});

/** `since` is when the site saw the grant. */
const granted = { handle: z.string(), isStanding: z.boolean(), since: z.number().optional() };

const phase = z.discriminatedUnion('name', [
  /** A sign-up waits for the site to prove the address. */
  z.object({ name: z.literal('held') }),
  /** A login waits for the person to press the button. */
  z.object({ name: z.literal('offered') }),
  /** The directory is being asked for a consent. */
  z.object({ name: z.literal('requesting') }),
  /** The person is being asked. Nothing is shown until the consent has been seen to be pending. */
  z.object({ name: z.literal('confirming'), handle: z.string(), shown: shown.optional() }),
  /** The consent is granted, and the other members are being asked. */
  z.object({ name: z.literal('querying'), ...granted }),
  /** A member was away, so the same query waits for the directory's next try. */
  z.object({ name: z.literal('postponed'), ...granted }),
]);

export const openCheck = z.object({
  /** Random and secret. Each consent's nonce, code and query follow from it, so whatever is repeated is the same. */
  seed: z.string(),
  phase,
  origin: z.enum(['sign-up', 'login']),
  proof,
  /** Canonical. */
  address: z.string(),
  locale: z.string().optional(),
  digest: bytes,
  /** Until it is enrolled. */
  set: passwordSet.optional(),
  since: z.number(),
  endsAt: z.number(),
  /** How many consents it has had. */
  consents: z.number(),
  /**
   * Where a site names no users, a check may be a stranger's. Beside a verified one it then changes nothing until the
   * mailbox confirms it, and this is its password.
   */
  rival: print.optional(),
});

/** The part that outlasts a check. It holds no address, digest or set. */
export const lastingState = z.object({
  /** The site's own id. Absent where the address's spelling is the user. */
  user: bytes.optional(),
  /** As in a print. */
  account: z.string(),
  /** Whether a consent that this user asked for was confirmed from the account's mailbox. */
  hasConfirmed: z.boolean().optional(),
  /** When the call began that last changed the password or the account. */
  changedAt: z.number(),
  password: print.extend({ proof }).optional(),
  /** How the present password's last check ended. */
  outcome: outcome.optional(),
  /** Oldest first. */
  flags: z.array(flag),
});

export type Proof = z.output<typeof proof>;
export type Print = Readonly<z.output<typeof print>>;
export type Flag = Readonly<z.output<typeof flag>>;
export type Outcome = Readonly<z.output<typeof outcome>>;
export type Shown = Readonly<z.output<typeof shown>>;
export type Phase = Readonly<z.output<typeof phase>>;
export type OpenCheck = Readonly<z.output<typeof openCheck>>;
export type UserState = Readonly<z.output<typeof lastingState>> & {
  /** At most one of the user's own, and one rival. */
  readonly checks: readonly OpenCheck[];
};

export const EMPTY_STATE: UserState = { account: '', changedAt: 0, flags: [], checks: [] };

export const ownCheck = (state: UserState) => state.checks.find(({ rival }) => !rival);

/** Whether the site has work to do for it, and not just a time to wait for. */
export const isUnderWay = ({ phase }: OpenCheck) => phase.name !== 'held' && phase.name !== 'offered';
