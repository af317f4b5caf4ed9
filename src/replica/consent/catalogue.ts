import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { checkContent } from '../../files/file-schema.js';
import { parseJsonFile } from '../../files/json-file.js';
import { fileError, systemFileError } from '../../files/text-file.js';
import { readLocale } from '../../protocol/locale.js';
import de from './languages/de.json' with { type: 'json' };
import en from './languages/en.json' with { type: 'json' };
import es from './languages/es.json' with { type: 'json' };
import fr from './languages/fr.json' with { type: 'json' };
import ja from './languages/ja.json' with { type: 'json' };
import pt from './languages/pt.json' with { type: 'json' };

export const MAX_PHRASE_LENGTH = 2000;
const MAX_ACCEPTED_LANGUAGES = 32;
const PLACEHOLDER = /\{(\w+)\}/;
const RIGHT_TO_LEFT = /^(Arab|Hebr|Thaa|Syrc|Nkoo|Adlm)$/;

export type PhraseKey = keyof typeof en;
/** One text, or one for each plural form of `{count}`. */
type Phrase = string | ({ other: string } & Partial<Record<Intl.LDMLPluralRule, string>>);
type Phrases = Readonly<Record<PhraseKey, Phrase>>;

const SHIPPED: Readonly<Record<string, Phrases>> = { en, de, es, fr, ja, pt };

/** All that pages and mails say, in one language. */
export class Language {
  readonly direction: 'ltr' | 'rtl';
  private readonly plurals;

  constructor(
    readonly tag: string,
    readonly phrases: Phrases,
  ) {
    this.plurals = new Intl.PluralRules([tag, 'en']);
    this.direction = RIGHT_TO_LEFT.test(new Intl.Locale(tag).maximize().script ?? '') ? 'rtl' : 'ltr';
  }

  /** The phrase's words and values in turn, so that a page can escape the one and keep the other's markup. */
  pieces<Value>(key: PhraseKey, values: Readonly<Record<string, Value>> = {}): (string | Value)[] {
    const phrase = this.phrases[key];
    const text =
      typeof phrase === 'string' ? phrase : (phrase[this.plurals.select(Number(values.count))] ?? phrase.other);
    return text.split(PLACEHOLDER).map((piece, index) => (index % 2 === 0 ? piece : (values[piece] ?? '')));
  }

  say(key: PhraseKey, values?: Readonly<Record<string, string | number>>): string {
    return this.pieces(key, values).join('');
  }

  period(count: number, unit: 'minute' | 'hour' | 'day'): string {
    return count.toLocaleString([this.tag, 'en'], { style: 'unit', unit, unitDisplay: 'long' });
  }

  date(time: number): string {
    return new Date(time).toLocaleDateString([this.tag, 'en'], { dateStyle: 'long', timeZone: 'UTC' });
  }
}

const placeholdersIn = (text: string) => text.split(PLACEHOLDER).filter((_, index) => index % 2 === 1);

/** A text must show what the English shows. Only a plural form may spell its count out. */
function phraseSchema(english: Phrase) {
  const wanted = [...new Set(placeholdersIn(typeof english === 'string' ? english : english.other))];
  const text = (mayOmit?: string) =>
    z
      .string()
      .min(1, 'it is empty')
      .max(MAX_PHRASE_LENGTH)
      // A mail's first URL must be its link.
      .refine((words) => !/:\/\/|\p{Cc}/u.test(words), 'it may hold no URL and no line break')
      .refine(
        (words) => {
          const found = placeholdersIn(words);
          return (
            found.every((name) => wanted.includes(name)) &&
            wanted.every((name) => name === mayOmit || found.includes(name))
          );
        },
        wanted.length > 0 ? `it must have just the placeholders {${wanted.join('}, {')}}` : 'it takes no placeholder',
      );
  const form = text('count').optional();
  const forms = z.strictObject({ zero: form, one: form, two: form, few: form, many: form, other: text() });
  return z.union([text(), forms], 'it must be a text, or plural forms that include "other"').optional();
}

export const phrasesSchema = z.strictObject(
  Object.fromEntries(Object.entries(en).map(([key, english]) => [key, phraseSchema(english)])),
);

function tagOf(path: string, name: string): string {
  try {
    return new Intl.Locale(readLocale(name.slice(0, -'.json'.length)) ?? '').baseName;
  } catch {
    throw fileError(path, 'name it by its language, such as it.json or pt-PT.json');
  }
}

/** The shipped languages, and an operator's own. */
export class Catalogue {
  private readonly english = new Language('en', en);
  private readonly languages = new Map(
    Object.entries(SHIPPED).map(([tag, phrases]) => [tag, new Language(tag, phrases)]),
  );

  /** Each TAG.json in `folder` adds a language or rewords one. What it lacks comes from the nearest language. */
  constructor(folder?: string) {
    if (folder === undefined) return;
    let names: string[];
    try {
      names = readdirSync(folder).filter((name) => /^[^.].*\.json$/i.test(name));
    } catch (error) {
      throw systemFileError(folder, error);
    }
    if (names.length === 0) throw fileError(folder, 'it holds no language file, such as it.json');
    const englishFirst = (name: string) => (/^en\./i.test(name) ? 0 : name.length);
    for (const name of names.sort((left, right) => englishFirst(left) - englishFirst(right))) {
      const path = join(folder, name);
      const tag = tagOf(path, name);
      const own = checkContent(path, parseJsonFile(path), phrasesSchema);
      this.languages.set(tag.toLowerCase(), new Language(tag, { ...this.choose([tag]).phrases, ...own }));
    }
  }

  /** RFC 4647's lookup: the first of these tags that we have, whole or shortened, and otherwise English. */
  choose(tags: readonly (string | undefined)[]): Language {
    return this.find(tags) ?? this.languages.get('en') ?? this.english;
  }

  private find(tags: readonly (string | undefined)[]): Language | undefined {
    for (const tag of tags) {
      for (const parts = readLocale(tag)?.split('-') ?? []; parts.length > 0; parts.pop()) {
        const language = this.languages.get(parts.join('-'));
        if (language) return language;
      }
    }
    return undefined;
  }

  /** For an Accept-Language header. Undefined if it names no language that we have. */
  accepted(header = ''): Language | undefined {
    const ranges = header.split(',', MAX_ACCEPTED_LANGUAGES).map((range) => {
      const [tag, weight = 'q=1'] = range.replace(/\s/g, '').split(';');
      return { tag, weight: Number(weight.slice(2)) };
    });
    const wanted = ranges.filter(({ weight }) => weight > 0).sort((left, right) => right.weight - left.weight);
    return this.find(wanted.map(({ tag }) => tag));
  }
}
