import type { ReplyOf, RouteName } from '../sidecar/routes.js';

/** A field's `typeof`, or the values that it may have. */
type Kind = 'string' | 'number' | 'boolean' | 'object' | readonly string[];

const CONSENT = { handle: 'string', code: 'string' } as const;
const LATER_CHECK = { state: ['none', 'held', 'offered', 'waiting', 'done', 'denied', 'expired'] } as const;

/** The fields that each reply must have, so that another server's JSON is never taken for a result. */
const REQUIRED: { readonly [Name in RouteName]: { readonly [Field in keyof ReplyOf<Name>]: Kind } } = {
  site: { name: 'string', timeoutMs: 'number' },
  'consent/request': CONSENT,
  'consent/resume': CONSENT,
  'consent/status': {
    state: ['pending', 'granted', 'denied', 'expired'],
    confirmations: 'number',
    needed: 'number',
    queriesLeft: 'number',
  },
  'consent/wait': { state: ['pending', 'granted'] },
  'consent/resend': {},
  'consent/check': { verdict: ['reused', 'fresh', 'unknown'], asked: 'number', answered: 'number' },
  'consent/canary': {},
  'check-later': LATER_CHECK,
  'logged-in': LATER_CHECK,
  'ask-now': LATER_CHECK,
  'cancel-check': {},
  'address-verified': {},
  'address-changed': {},
  'last-check': LATER_CHECK,
  inspect: { records: 'object' },
  enroll: {},
  remove: {},
  'is-honey': { honey: 'boolean' },
  events: { events: 'object', next: 'string' },
  report: {
    enrolled: 'number',
    offered: 'number',
    waiting: 'number',
    reused: 'number',
    fresh: 'number',
    unknown: 'number',
    denied: 'number',
    expired: 'number',
  },
  health: { ready: 'boolean', problems: 'object' },
  metrics: { text: 'string' },
  flagged: { users: 'object' },
};

const isObject = (value: unknown): value is Record<string, unknown> => typeof value === 'object' && value !== null;

function has(body: unknown, fields: Readonly<Record<string, Kind>>): boolean {
  const fits = (value: unknown, kind: Kind) =>
    typeof kind === 'string' ? typeof value === kind : kind.some((allowed) => allowed === value);
  return isObject(body) && Object.entries(fields).every(([field, kind]) => fits(body[field], kind));
}

export function isReply<Name extends RouteName>(name: Name, body: unknown): body is ReplyOf<Name> {
  return has(body, REQUIRED[name]);
}

export function isFailure(body: unknown): body is { error: { code: string; message: string } } {
  return isObject(body) && has(body.error, { code: 'string', message: 'string' });
}
