import { readLocale } from '../../protocol/locale.js';
import { UnalikeError } from '../../runtime/errors.js';
import type { ConsentOptions, LaterOptions, LeaveOptions, UserOptions } from '../api.js';

export function checkLocale(locale: unknown): string | undefined {
  const tag = readLocale(locale);
  if (tag !== undefined || locale == null) return tag;
  throw new UnalikeError('invalid-argument', 'locale must be one language tag, such as "de" or "pt-BR".');
}

export function checkConsentOptions(options: ConsentOptions | undefined): Pick<ConsentOptions, 'address' | 'locale'> {
  const address = options?.address ?? undefined;
  if (address !== undefined && address !== 'verified' && address !== 'unverified') {
    throw new UnalikeError('invalid-argument', "address must be 'verified' or 'unverified'.");
  }
  return { address, locale: checkLocale(options?.locale) };
}

export const MAX_USER_BYTES = 128;

export function checkUserOptions(options: UserOptions | undefined): UserOptions {
  const user = options?.user ?? undefined;
  // UTF-8 would turn every lone surrogate into U+FFFD, and so make two users one.
  const isId = (id: unknown) =>
    typeof id === 'string' && /^\P{Cs}{1,128}$/u.test(id) && new TextEncoder().encode(id).length <= MAX_USER_BYTES;
  if ((options == null || typeof options === 'object') && (user === undefined || isId(user))) return { user };
  throw new UnalikeError('invalid-argument', `Pass { user } as a string of 1 to ${MAX_USER_BYTES} bytes.`);
}

export function checkLeaveOptions(options: LeaveOptions | undefined): LeaveOptions {
  return { ...checkUserOptions(options), address: checkConsentOptions(options).address };
}

export function checkLaterOptions(options: LaterOptions | undefined): LaterOptions {
  const address = options?.address ?? undefined;
  const isObject = options == null || typeof options === 'object';
  if (!isObject || ![undefined, 'unverified', 'verified', 'verifying'].includes(address)) {
    throw new UnalikeError('invalid-argument', "Pass { address } as 'unverified', 'verified' or 'verifying'.");
  }
  return { ...checkUserOptions(options), address, locale: checkLocale(options?.locale) };
}
