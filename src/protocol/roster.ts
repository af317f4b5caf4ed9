import { z } from 'zod';
import { asBuffer, hex, sameBytes } from '../crypto/bytes.js';
import { hash } from '../crypto/hash.js';
import { verifySignature } from '../crypto/signature.js';
import { UnalikeError } from '../runtime/errors.js';
import { decode, decodeUnder, encode } from './codec.js';
import type { PolicyRecord, ReplicaRecord, ReplicaSignature, SiteRecord } from './generated/messages.js';
import { FIXED_POLICY, type Policy, PROTOCOL, policySchema, upgradedPolicy, WHERE_ABSENT } from './policy.js';

const ROSTER_FORMAT = 1;
export const MAX_REPLICAS = 31;
export const MAX_SITES = 1000;
export const MAX_ROSTER_BYTES = 512 * 1024;

export const nameSchema = z.string().regex(/^[a-z0-9][a-z0-9.-]{0,62}$/, 'use 1 to 63 of a-z, 0-9, "." and "-"');
// The ranges are spelled out, since replicas must agree and Unicode's categories differ between versions of Node.
const UNPRINTABLE =
  /[\p{Cc}\p{Cs}\p{Co}\xad\u061c\u180e\u200b-\u200f\u2028-\u202e\u2060-\u206f\ufeff\ufff9-\ufffb\u{e0000}-\u{e007f}]/u;
export const titleSchema = z
  .string()
  .refine((title) => /^.{1,80}$/su.test(title) && !UNPRINTABLE.test(title), 'use 1 to 80 printable characters');
export const addressSchema = z
  .string()
  .regex(/^([A-Za-z0-9.-]{1,253}|\[[0-9A-Fa-f:.]{2,45}\]):\d{1,5}$/, 'use host:port, or [IPv6]:port')
  .refine((address) => Number(address.slice(address.lastIndexOf(':') + 1)) <= 65_535, 'a port is at most 65535');
const keySchema = z.instanceof(Buffer).refine((key) => key.length === 32, 'a key is 32 bytes');

const rosterSchema = z.object({
  name: titleSchema,
  epoch: z.number().int(),
  previous: z.instanceof(Buffer),
  replicas: z
    .array(z.object({ name: nameSchema, key: keySchema, shareKey: keySchema, address: addressSchema }))
    .min(4, 'a consortium needs at least 4 replicas')
    .max(MAX_REPLICAS),
  sites: z
    .array(z.object({ name: nameSchema, key: keySchema, title: titleSchema, unlisted: z.boolean().optional() }))
    .max(MAX_SITES),
  policy: policySchema,
  reinstated: z.array(nameSchema).max(MAX_SITES),
});

export interface RosterContent {
  readonly name: string;
  readonly replicas: readonly ReplicaRecord[];
  readonly sites: readonly SiteRecord[];
  readonly policy: Policy;
  readonly reinstated: readonly string[];
}

export type Member =
  | { readonly role: 'replica'; readonly name: string; readonly index: number }
  | { readonly role: 'site'; readonly name: string };

/** One epoch's checked roster. */
export interface Roster extends RosterContent {
  readonly bytes: Buffer;
  readonly digest: Buffer;
  readonly consortiumId: Buffer;
  /** Below `PROTOCOL` in a roster that an earlier release made. Nothing is ordered or answered under such a roster. */
  readonly protocol: number;
  /** The policy's fields as the bytes hold them, which in an earlier release's roster are fewer. */
  readonly recordedPolicy: Readonly<Record<string, unknown>>;
  /** What consensus's signatures bind. */
  readonly voteContext: Buffer;
  readonly epoch: number;
  /** f */
  readonly faults: number;
  /** ⌈(N+f+1)/2⌉, so that any two quorums share a correct replica whatever N is. */
  readonly quorum: number;
  member(key: Uint8Array): Member | undefined;
  site(name: string): SiteRecord | undefined;
}

/** The first roster, or the one that would follow `previous`. */
export function draftRoster(content: RosterContent, previous?: Roster): Roster {
  checkUnlisted(content);
  const bytes = encode('RosterRecord', {
    format: ROSTER_FORMAT,
    name: content.name,
    epoch: previous ? previous.epoch + 1 : 0,
    previous: previous?.digest,
    replicas: [...content.replicas],
    sites: content.sites.map((site) => ({ ...site, unlisted: site.unlisted || undefined })),
    policy: { ...content.policy, protocol: PROTOCOL },
    reinstated: [...content.reinstated],
  });
  return parseRoster(bytes, previous);
}

/** The same members and policy in the next epoch, under this release's protocol. */
export function renewedRoster(roster: Roster): Roster {
  const policy = roster.protocol < PROTOCOL ? upgradedPolicy(roster.policy) : roster.policy;
  return draftRoster({ ...roster, policy, reinstated: [] }, roster);
}

function invalid(cause: string): UnalikeError {
  return new UnalikeError('invalid-config', `The roster is not valid: ${cause}.`);
}

/** The roster that a proposal would enact, if any. */
export function parseSuccessor(bytes: Buffer, previous: Roster): Roster | undefined {
  try {
    return parseRoster(bytes, previous);
  } catch {
    return undefined;
  }
}

/** How many members a check can ask about every account. A listed member's place is kept, or it would never be asked. */
export function roomForUnlisted({ sites, policy }: Unlisting, alwaysAsked: number): number {
  return policy.maxResponders - Number(alwaysAsked < sites.length || policy.allowAnonymous);
}

interface Unlisting {
  readonly sites: readonly Pick<SiteRecord, 'name' | 'unlisted'>[];
  readonly policy: Policy;
}

/** Throws unless the policy allows these sites to be unlisted. */
export function checkUnlisted(content: Unlisting): void {
  const { sites, policy } = content;
  const unlisted = sites.filter((site) => site.unlisted);
  const room = roomForUnlisted(content, unlisted.length);
  const extra = unlisted.slice(room).map(({ name }) => name);
  if (extra.length === 0) return;
  throw invalid(
    `every check asks every unlisted member, and max_responders = ${policy.maxResponders} has room for ${room} of them: not for ${extra.slice(0, 8).join(', ')}`,
  );
}

function presentFields(record: PolicyRecord | null): Record<string, unknown> {
  // The decoder adds a key with an underscore for each optional field that is present.
  return Object.fromEntries(Object.entries(record ?? {}).filter(([field]) => field[0] !== '_'));
}

/** Checks a roster's form, and that it may follow `previous`. Who signed it is the caller's to check. */
export function parseRoster(source: Uint8Array, previous?: Roster): Roster {
  if (source.length > MAX_ROSTER_BYTES) throw invalid(`it is over ${MAX_ROSTER_BYTES} bytes`);
  const bytes = Buffer.from(asBuffer(source));
  const protocol = Math.max(decode('RosterRecord', bytes)?.policy?.protocol ?? 1, 1);
  const record = decodeUnder(protocol, 'RosterRecord', bytes);
  if (!record) throw invalid('it does not decode');
  if (protocol > PROTOCOL)
    throw invalid(`it is of protocol ${protocol} and this release runs ${PROTOCOL}; upgrade Unalike`);
  if (protocol < (previous?.protocol ?? 1)) throw invalid('its protocol cannot go back');
  if (record.format !== ROSTER_FORMAT) {
    throw invalid(`it has format ${record.format} and this release reads ${ROSTER_FORMAT}; upgrade Unalike`);
  }
  const recordedPolicy = presentFields(record.policy);
  const { protocol: _, ...policy } = recordedPolicy;
  const parsed = rosterSchema.safeParse({ ...record, policy: record.policy && { ...WHERE_ABSENT, ...policy } });
  if (!parsed.success) {
    throw invalid(parsed.error.issues.map((issue) => `${issue.path.join('.')}: ${issue.message}`)[0] ?? 'malformed');
  }
  const { previous: previousDigest, ...content } = parsed.data;
  if (
    content.epoch !== (previous ? previous.epoch + 1 : 0) ||
    !previousDigest.equals(previous?.digest ?? Buffer.of())
  ) {
    throw invalid(previous ? `it does not follow epoch ${previous.epoch}` : 'it is not the first one');
  }
  const moved = FIXED_POLICY.find((field) => previous && previous.policy[field] !== content.policy[field]);
  if (moved) throw invalid(`policy.${moved} cannot change, since what sites store depends on it`);

  const members = new Map<string, Member>();
  for (const [index, { name, key }] of content.replicas.entries())
    members.set(hex(key), { role: 'replica', name, index });
  for (const { name, key } of content.sites) members.set(hex(key), { role: 'site', name });
  const names = new Set([...members.values()].map((member) => member.name));
  if (names.size !== content.replicas.length + content.sites.length) throw invalid('two members share a name or a key');

  const faults = Math.floor((content.replicas.length - 1) / 3);
  if (content.policy.attestations > faults + 1) throw invalid(`policy.attestations is over f+1 = ${faults + 1}`);
  checkUnlisted(content);
  const sites = new Map(content.sites.map((site) => [site.name, site]));
  const digest = hash('roster', bytes);
  const consortiumId = previous?.consortiumId ?? digest;
  return {
    ...content,
    bytes,
    digest,
    consortiumId,
    protocol,
    recordedPolicy,
    // Votes and checkpoints that release 1 stored were signed without the protocol.
    voteContext: protocol === 1 ? consortiumId : hash('protocol', consortiumId, protocol),
    faults,
    quorum: Math.ceil((content.replicas.length + faults + 1) / 2),
    member: (key) => members.get(hex(key)),
    site: (name) => sites.get(name),
  };
}

export function replicaIndex(roster: Roster, key: Uint8Array): number | undefined {
  const index = roster.replicas.findIndex((replica) => sameBytes(replica.key, key));
  return index < 0 ? undefined : index;
}

export function isUnlisted(roster: Roster, key: Uint8Array): boolean {
  const member = roster.member(key);
  return member?.role === 'site' && roster.site(member.name)?.unlisted === true;
}

export type Verifier = typeof verifySignature;

/** Whether at least `needed` distinct replicas signed. One repeated or false signature fails them all. */
export function signedByReplicas(
  roster: Roster,
  statement: Uint8Array,
  signatures: readonly ReplicaSignature[],
  needed: number,
  verify: Verifier = verifySignature,
): boolean {
  if (signatures.length < needed || new Set(signatures.map(({ replica }) => replica)).size < signatures.length) {
    return false;
  }
  return signatures.every(({ replica, signature }) => {
    const key = roster.replicas[replica]?.key;
    return key !== undefined && verify(key, statement, signature);
  });
}
