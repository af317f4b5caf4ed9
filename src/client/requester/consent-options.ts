import { readLocale } from '../../protocol/locale.js';
import { UnalikeError } from '../../runtime/errors.js';
import type { ConsentOptions, LaterOptions } from '../api.js';

export function checkLocale(locale: unknown): string | undefined {
  const tag = readLocale(locale);
  if (tag !== undefined || locale === undefined) return tag;
  throw new UnalikeError('invalid-argument', 'locale must be one language tag, such as "de" or "pt-BR".');
}

export function checkConsentOptions(options: ConsentOptions | undefined): Pick<ConsentOptions, 'address' | 'locale'> {
  const address = options?.address;
  if (address !== undefined && address !== 'verified' && address !== 'unverified') {
    throw new UnalikeError('invalid-argument', "address must be 'verified' or 'unverified'.");
  }
  return { address, locale: checkLocale(options?.locale) };
}

export function checkLaterOptions(options: LaterOptions | undefined): LaterOptions {
  const address = options?.address;
  const isObject = options == null || typeof options === 'object';
  if (!isObject || ![undefined, 'unverified', 'verified', 'verifying'].includes(address)) {
    throw new UnalikeError('invalid-argument', "Pass { address } as 'unverified', 'verified' or 'verifying'.");
  }
  return { address, locale: checkLocale(options?.locale) };
}
