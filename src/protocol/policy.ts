import { z } from 'zod';
import { MAX_SET_SIZE } from '../crypto/membership.js';

/** The one protocol that this release runs. A peer of another is refused, and stored data of an earlier one is upgraded. */
export const PROTOCOL = 3;

export const MIN_RESPONDERS = 8;
export const MAX_RESPONDERS = 64;
export { MAX_SET_SIZE };

const PATIENCE_SECONDS = 21_600;

const between = (min: number, max: number) => z.number().int().min(min).max(max);

/** The consortium's rules, with their ranges and a new consortium's defaults. `PolicyRecord` in roster.proto carries them. */
export const policySchema = z.strictObject({
  confirmSeconds: between(1, 3600).default(900),
  grantSeconds: between(1, 3600).default(600),
  queryBudget: between(1, 64).default(6),
  maxResponders: between(MIN_RESPONDERS, MAX_RESPONDERS).default(MAX_RESPONDERS),
  /** A requester that asks for fewer gets this many. At the maximum, it has no choice of samples to compare. */
  minResponders: between(MIN_RESPONDERS, MAX_RESPONDERS).default(MAX_RESPONDERS),
  maxEntriesPerSite: between(1, 4_000_000_000).default(100_000_000),
  maxSetSize: between(1, MAX_SET_SIZE).default(MAX_SET_SIZE),
  /** 0 means f+1. */
  attestations: between(0, 11).default(0),
  /** For one site and one account. */
  consentsPerHour: between(1, 1000).default(10),
  /** For one account from all sites together. */
  accountConsentsPerHour: between(1, 4000).default(40),
  siteConsentsPerMinute: between(1, 60_000).default(3000),
  /** For each replica. */
  auditsPerHour: between(0, 3600).default(120),
  hashMemoryKib: between(8, 1_048_576).default(65_536),
  hashPasses: between(1, 16).default(3),
  addressRules: z.literal(1).default(1),
  mailbox: z.union([z.literal(''), z.email({ pattern: z.regexes.html5Email }).max(254)]).default(''),
  allowAnonymous: z.boolean().default(false),
  workBits: between(0, 32).default(18),
  passwordRules: z.literal([1, 2]).default(2),
  laterConfirmSeconds: between(1, 604_800).default(86_400),
  /** 0 turns standing consent off. */
  standingDays: between(0, 3650).default(365),
  standingQueries: between(1, 1024).default(24),
  standingQueriesPerSite: between(1, 64).default(6),
  /** How long a later check waits for a member that is away. */
  patienceSeconds: between(0, 86_400).default(PATIENCE_SECONDS),
});

export type Policy = Readonly<z.output<typeof policySchema>>;

/** Changing one of these would orphan every stored digest or account key. */
export const FIXED_POLICY = ['hashMemoryKib', 'hashPasses', 'addressRules', 'passwordRules'] as const;

/** The fields that an earlier release's roster may lack, and what held under it. */
export const WHERE_ABSENT = {
  passwordRules: 1,
  laterConfirmSeconds: 86_400,
  standingDays: 0,
  standingQueries: 24,
  standingQueriesPerSite: 6,
  patienceSeconds: 0,
} as const satisfies Partial<Policy>;

/** A policy field as people write it: `query_budget` for `queryBudget`. */
export function policyKey(field: string): string {
  return field.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

/** `base`, or else a new consortium's policy, with these changes. A least sample that was the largest stays the largest. */
export function policyWith(changes: Partial<Policy>, base: Policy = policySchema.parse({})): Policy {
  const policy = policySchema.parse({ ...base, ...changes });
  const asksAll = changes.minResponders === undefined && base.minResponders >= base.maxResponders;
  return asksAll ? { ...policy, minResponders: policy.maxResponders } : policy;
}

/** What an earlier protocol's policy becomes. Its default least sample let a requester choose samples to compare. */
export function upgradedPolicy(policy: Policy): Policy {
  const minResponders = policy.minResponders === MIN_RESPONDERS ? policy.maxResponders : policy.minResponders;
  return { ...policy, minResponders, patienceSeconds: PATIENCE_SECONDS };
}
