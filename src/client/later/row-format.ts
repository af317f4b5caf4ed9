import { z } from 'zod';
import type { PlainCheck } from '../store/keyring.js';
import { dueIn, type Room } from '../store/table.js';
import { isUnderWay, lastingState, type OpenCheck, openCheck, type UserState } from './user-state.js';

/** Every row has this size, so that its length tells nothing. The fullest one fits. */
export const ROW_BYTES = 1280;
/** The open part is padded to a multiple of this. */
const OPEN_BYTES = 1024;

/** When a check that is under way is next worked on. While there is a `worker`, only that instance may do so sooner. */
const turn = z.object({ dueAt: z.number(), worker: z.string().optional() });
const openPart = z.object({ checks: z.array(openCheck), turns: z.record(z.string(), turn) });

export type Turn = Readonly<z.output<typeof turn>>;

export interface UserRow {
  readonly state: UserState;
  /** By seed. A check that has none is due. */
  readonly turns: Readonly<Record<string, Turn>>;
}

/** JSON, and then spaces. */
function padded(value: unknown, multiple: number): Buffer {
  const text = JSON.stringify(value);
  const bytes = Buffer.alloc(Math.ceil(Buffer.byteLength(text) / multiple) * multiple, ' ');
  bytes.write(text);
  return bytes;
}

export function roomFor({ phase, origin }: OpenCheck): Room {
  if (origin === 'sign-up') return 'sign-ups';
  return phase.name === 'offered' ? 'offers' : 'asked';
}

export function encodeRow({ state: { checks, ...lasting }, turns }: UserRow, now: number): PlainCheck {
  const row = padded(lastingState.encode(lasting), ROW_BYTES);
  const [first] = checks;
  if (!first) return { row };
  const dueOf = (check: OpenCheck) =>
    Math.min(check.endsAt, isUnderWay(check) ? (turns[check.seed]?.dueAt ?? now) : Infinity);
  const kept = Object.entries(turns).filter(([seed]) => checks.some((check) => check.seed === seed));
  return {
    row,
    open: padded(openPart.encode({ checks: [...checks], turns: Object.fromEntries(kept) }), OPEN_BYTES),
    dueAt: dueIn(roomFor(first), Math.min(...checks.map(dueOf))),
  };
}

export function decodeRow({ row, open }: PlainCheck): UserRow | undefined {
  const lasting = lastingState.safeParse(JSON.parse(row.toString())).data;
  const { checks = [], turns = {} } = (open && openPart.safeParse(JSON.parse(open.toString())).data) ?? {};
  return lasting && { state: { ...lasting, checks }, turns };
}
