import { z } from 'zod';
import { MAX_SET_SIZE, MIN_RESPONDERS } from '../../protocol/policy.js';
import type { ErrorCode } from '../../runtime/errors.js';
import { MAX_CURSOR_LENGTH, MAX_PAGE } from '../events/page-options.js';
import { MAX_USER_BYTES } from '../requester/consent-options.js';
import { MAX_HANDLE_LENGTH, MAX_WAIT_SECONDS } from './bounds.js';

const email = z.string().describe("The user's address, as this site spells it.");
const password = z.string().describe('1 to 1,024 characters.');
const handle = z.string().max(MAX_HANDLE_LENGTH).describe('Names the consent. Keep it on the server.');
const locale = z.string().optional().describe('The language of the mails, such as "de" or "pt-BR".');
const user = z
  .string()
  .min(1)
  .max(MAX_USER_BYTES)
  .optional()
  .describe(
    `The site's own id of the user, of at most ${MAX_USER_BYTES} bytes. Without it, the address's spelling is the user.`,
  );
const address = z
  .enum(['unverified', 'verified', 'verifying'])
  .optional()
  .describe('"verified": the site has proved it. "verifying" holds a new password\'s check until address-verified.');
const wasProved = z
  .enum(['unverified', 'verified'])
  .optional()
  .describe('Whether this user had proved the address. It decides whether a set that names no user is theirs.');
const time = z.iso.datetime().optional();
const count = z.number().int().min(0);

const verdict = z.enum(['reused', 'fresh', 'unknown']);
const done = z.object({});
const consent = z.object({
  handle,
  code: z.string().describe('Six digits to show to the user.'),
  mailto: z.string().optional().describe('A link that confirms by one sent mail, where the consortium takes mail.'),
  standingMailto: z.string().optional().describe('Like mailto, and also gives a standing consent.'),
});
const laterCheck = z.object({
  state: z.enum(['none', 'held', 'offered', 'waiting', 'done', 'denied', 'expired']),
  verdict: verdict.optional().describe('"reused" shows in any state, until a check of this password ends "fresh".'),
  checkedAt: time,
  asked: count.optional(),
  answered: count.optional(),
  flaggedAt: time.describe('When this password, or one like it, was first found reused.'),
  ...consent.omit({ handle: true }).partial().shape,
  mailed: count.optional().describe('How many replicas have sent their mail.'),
  confirmations: count.optional(),
  needed: count.optional(),
  expiresAt: time,
  to: z.string().optional().describe('The address that is mailed.'),
  from: z.array(z.string()).readonly().optional().describe('The senders of the mails.'),
});
const event = z.object({
  id: z.string(),
  type: z.enum(['check.done', 'check.denied', 'check.expired', 'flag.cleared', 'honey.used']),
  timestamp: z.iso.datetime(),
  user: z.string().optional(),
  verdict: verdict.optional(),
});
const openCheck = z.object({
  waitingFor: z.enum(['addressVerified', 'askNow', 'directory', 'mail', 'person', 'member']),
  address: z.string(),
  locale: z.string().optional(),
  since: z.iso.datetime(),
  until: z.iso.datetime(),
});
const inspectedRecord = z.object({
  user: z.string().optional(),
  changedAt: time,
  lastCheck: laterCheck,
  flaggedAt: z.array(z.iso.datetime()).readonly(),
  openChecks: z.array(openCheck).readonly(),
  events: z.array(event.extend({ until: z.iso.datetime() })).readonly(),
});
const inspection = z.object({
  passwordSet: z.object({ size: count, isListed: z.boolean() }).optional(),
  removal: z.object({ until: z.iso.datetime() }).optional(),
  records: z.array(inspectedRecord).readonly(),
});
const status = z.object({
  state: z.enum(['pending', 'granted', 'denied', 'expired']),
  confirmations: count,
  needed: count,
  queriesLeft: count,
  by: z.enum(['link', 'mail', 'standing']).optional(),
});

const page = z.strictObject({
  after: z.string().max(MAX_CURSOR_LENGTH).optional().describe('The "next" of the page before.'),
  limit: count.min(1).max(MAX_PAGE).optional().describe('100 unless given.'),
});

/** Version 1 of the HTTP API. Each is a POST to /v1/NAME, so that no address or handle is ever part of a URL. */
export const ROUTES = {
  site: {
    summary: 'Say which site this is, and how long its calls may take',
    request: z.strictObject({}),
    reply: z.object({ name: z.string(), timeoutMs: count }),
  },
  'consent/request': {
    summary: 'Make the directory mail the user',
    request: z.strictObject({
      email,
      responders: count.min(MIN_RESPONDERS).optional().describe("The most sites to ask, within the policy's bounds."),
      address: z
        .enum(['verified', 'unverified'])
        .optional()
        .describe('"verified": the site has proved it, so a standing consent may serve.'),
      locale,
    }),
    reply: consent,
  },
  'consent/resume': {
    summary: "Read a consent's code and mailto link again",
    request: z.strictObject({ handle }),
    reply: consent,
  },
  'consent/status': { summary: "Read a consent's state", request: z.strictObject({ handle }), reply: status },
  'consent/wait': {
    summary: 'Wait until the consent is granted, or answer "pending" when the seconds are over',
    request: z.strictObject({ handle, seconds: z.number().min(0).max(MAX_WAIT_SECONDS).default(MAX_WAIT_SECONDS) }),
    reply: z.object({ state: z.enum(['pending', 'granted']) }),
  },
  'consent/resend': {
    summary: 'Make the replicas that have not mailed do so',
    request: z.strictObject({ handle }),
    reply: done,
  },
  'consent/check': {
    summary: 'Ask whether another site holds this password, or one like it',
    request: z.strictObject({
      handle,
      password,
      setSize: count.min(1).max(MAX_SET_SIZE).optional().describe('Digests that each site compares.'),
    }),
    reply: z.object({ verdict, asked: count, answered: count }),
  },
  'consent/canary': {
    summary: 'Check a password that is known to be reused, and fail when told "fresh"',
    request: z.strictObject({ handle, password }),
    reply: done,
  },
  'check-later': {
    summary: 'Store a check that finishes in the background, and enrol the password once the address is proved',
    request: z.strictObject({ email, password, user, address, locale }),
    reply: laterCheck,
  },
  'logged-in': {
    summary: 'Report a successful login: enrol the password if the address is proved, and offer a check if one is due',
    request: z.strictObject({ email, password, user, address, locale }),
    reply: laterCheck,
  },
  'ask-now': {
    summary: 'Start an offered check, or send more mails for one that waits for the person',
    request: z.strictObject({ email, user, locale }),
    reply: laterCheck,
  },
  'cancel-check': {
    summary: 'End a held, offered or waiting check',
    request: z.strictObject({ email, user }),
    reply: done,
  },
  'address-verified': {
    summary: 'Let a held check go on: the person who set its password has proved the address',
    request: z.strictObject({ email, user }),
    reply: done,
  },
  'address-changed': {
    summary: "Remove the user's set from the old address, and keep the flag",
    request: z.strictObject({ oldEmail: email, newEmail: email, user, address: wasProved }),
    reply: done,
  },
  'last-check': { summary: "Read a user's later check", request: z.strictObject({ email, user }), reply: laterCheck },
  inspect: {
    summary: 'Say what the site holds about a person, and until when',
    request: z.strictObject({ email, user }),
    reply: inspection,
  },
  enroll: {
    summary: "Store the account's password set and list the account",
    request: z.strictObject({ email, password, user }),
    reply: done,
  },
  remove: {
    summary: "Erase a user's check and set, and unlist the account",
    request: z.strictObject({ email, user, address: wasProved }),
    reply: done,
  },
  'is-honey': {
    summary: 'Say whether a failed login used a honey password',
    request: z.strictObject({ email, password, user }),
    reply: z.object({ honey: z.boolean() }),
  },
  events: {
    summary: 'Read what has happened to users, oldest first',
    request: page,
    reply: z.object({ events: z.array(event).readonly(), next: z.string() }),
  },
  report: {
    summary: 'Count the users in each state. It walks the store, and has no deadline',
    request: z.strictObject({}),
    reply: z.object({
      enrolled: count,
      offered: count,
      waiting: count,
      reused: count,
      fresh: count,
      unknown: count,
      denied: count,
      expired: count,
    }),
  },
  flagged: {
    summary: 'List the users whose present password is reused',
    request: page,
    reply: z.object({
      users: z.array(z.object({ user: z.string(), flaggedAt: z.iso.datetime() })).readonly(),
      next: z.string().optional().describe('Absent on the last page. A page can be empty and not be the last.'),
    }),
  },
  health: {
    summary: 'Say whether the site is ready, and what is wrong',
    request: z.strictObject({}),
    reply: z.object({ ready: z.boolean(), problems: z.array(z.string()).readonly() }),
  },
  metrics: {
    summary: "Give the metrics, in Prometheus's text format",
    request: z.strictObject({}),
    reply: z.object({ text: z.string() }),
  },
} as const;

export type RouteName = keyof typeof ROUTES;
export type RequestOf<Name extends RouteName> = z.output<(typeof ROUTES)[Name]['request']>;
export type ReplyOf<Name extends RouteName> = z.output<(typeof ROUTES)[Name]['reply']>;

export const ROUTE_NAMES = Object.keys(ROUTES) as RouteName[];

export const failureSchema = z.object({
  error: z.object({ code: z.string(), message: z.string(), stillHashing: z.literal(true).optional() }),
});

/** It is the sidecar's own site that closes or is aborted, and not the caller's, so those are sent as `unavailable`. */
export const STATUS_OF = {
  'invalid-account': 400,
  'invalid-password': 400,
  'invalid-argument': 400,
  'invalid-handle': 400,
  unauthorized: 403,
  'consent-denied': 403,
  'consent-pending': 409,
  'budget-spent': 409,
  'canary-failed': 409,
  'consent-expired': 410,
  'rate-limited': 429,
  'invalid-config': 500,
  'store-failure': 500,
  unavailable: 503,
} as const satisfies Record<Exclude<ErrorCode, 'aborted' | 'closed'>, number>;
