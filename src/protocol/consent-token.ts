import { hex } from '../crypto/bytes.js';

/** What a sent mail allows: one consent, and with `standingDays` also a standing consent. */
export interface Permission {
  readonly consent: Buffer;
  readonly standingDays?: number;
  /** The language in which a mail's subject allowed a standing consent. */
  readonly locale?: string;
}

interface Wording {
  /** Subjects, before the token. */
  readonly once: string;
  readonly standing: string;
  /** Every body starts with it. No subject holds it, so an automatic reply that repeats a subject does not. */
  readonly opening: string;
  readonly standingTerms: string;
}

const ENGLISH: Wording = {
  once: 'Allow one password check',
  standing: 'Allow password checks by all member sites for {days} days',
  opening: 'I allow the website to check that my password there is not one that I use at another.',
  standingTerms:
    'For {days} days, member sites may check a limited number of passwords without asking me, and learn how many members hold my account. I am told each time, and can stop it.',
};

/** Every replica must accept what any site prepares, so these words are part of the protocol, and change only with it. */
const WORDINGS = new Map(
  Object.entries<Wording>({
    en: ENGLISH,
    de: {
      once: 'Eine Passwortprüfung erlauben',
      standing: 'Passwortprüfungen durch alle Mitglieds-Websites für {days} Tage erlauben',
      opening: 'Ich erlaube der Website zu prüfen, dass ich mein dortiges Passwort auf keiner anderen verwende.',
      standingTerms:
        'Mitglieds-Websites dürfen {days} Tage lang eine begrenzte Zahl von Passwörtern prüfen, ohne mich zu fragen, und erfahren, wie viele Mitglieder mein Konto führen. Ich werde jedes Mal benachrichtigt und kann das beenden.',
    },
    es: {
      once: 'Permitir una comprobación de contraseña',
      standing: 'Permitir comprobaciones de contraseña a todos los sitios miembros durante {days} días',
      opening: 'Permito al sitio web comprobar que la contraseña que tengo allí no la uso en otro.',
      standingTerms:
        'Durante {days} días, los sitios miembros pueden comprobar un número limitado de contraseñas sin preguntarme y saber cuántos miembros tienen mi cuenta. Se me avisa cada vez y puedo detenerlo.',
    },
    fr: {
      once: 'Autoriser une vérification de mot de passe',
      standing: 'Autoriser les vérifications de mot de passe par tous les sites membres pendant {days} jours',
      opening: 'Je permets au site de vérifier que mon mot de passe sur ce site ne sert sur aucun autre.',
      standingTerms:
        'Pendant {days} jours, les sites membres peuvent vérifier un nombre limité de mots de passe sans me le demander et savoir combien de membres ont mon compte. Je reçois un avis à chaque fois et je peux y mettre fin.',
    },
    pt: {
      once: 'Permitir uma verificação de senha',
      standing: 'Permitir verificações de senha por todos os sites membros durante {days} dias',
      opening: 'Permito que o site verifique que não uso em outro a senha que tenho nele.',
      standingTerms:
        'Durante {days} dias, os sites membros podem verificar um número limitado de senhas sem me perguntar e saber quantos membros têm a minha conta. Recebo um aviso a cada vez e posso encerrar isso.',
    },
    ja: {
      once: 'パスワード確認を1回許可する',
      standing: 'すべての加盟サイトによるパスワード確認を{days}日間許可する',
      opening: 'このサイトのパスワードを他のサイトで使っていないことの確認を許可します。',
      standingTerms:
        '{days}日間、加盟サイトは私に尋ねずに限られた数のパスワードを確認でき、私のアカウントがある加盟サイトの数を知ることができます。確認のたびに通知が届き、いつでも停止できます。',
    },
  }),
);

const TOKEN = /unalike-(confirm|standing)-([0-9a-f]{32})$/;

export function consentToken(consentId: Uint8Array): string {
  return `unalike-confirm-${hex(consentId)}`;
}

function subjectOf({ consent, standingDays }: Permission, wording: Wording): string {
  if (standingDays === undefined) return `${wording.once}: ${consentToken(consent)}`;
  return `${wording.standing.replace('{days}', String(standingDays))}: unalike-standing-${hex(consent)}`;
}

/** Mail programs fold and wrap where they like, and some put invisible marks before a text. */
function squeezed(text: string): string {
  return text
    .normalize('NFKC')
    .replace(/[\s\p{Cf}]/gu, '')
    .toLowerCase();
}

/**
 * Undefined unless the subject is a prepared one and nothing else: automatic replies echo a subject behind a prefix.
 * A bare token allows one consent. A standing consent needs its words, so that no site can hide them from the sender.
 */
export function permissionIn(subject: string, standingDays: number): Permission | undefined {
  const text = squeezed(subject);
  const [, kind, digits] = TOKEN.exec(text) ?? [];
  if (digits === undefined) return undefined;
  const consent = Buffer.from(digits, 'hex');
  const permission = kind === 'standing' ? { consent, standingDays } : { consent };
  if (text === consentToken(consent)) return permission;
  const [locale] = [...WORDINGS].find(([, wording]) => squeezed(subjectOf(permission, wording)) === text) ?? [];
  if (locale === undefined) return undefined;
  return kind === 'standing' ? { ...permission, locale } : permission;
}

export function startsAsPrepared(body: string): boolean {
  const text = squeezed(body.trimStart().slice(0, 1000));
  return [...WORDINGS.values()].some(({ opening }) => text.startsWith(squeezed(opening)));
}

/** RFC 6068. */
function mailto(mailbox: string, subject: string, body: string): string {
  const to = mailbox.split('@').map(encodeURIComponent).join('@');
  return `mailto:${to}?subject=${encodeURIComponent(subject)}&body=${encodeURIComponent(body)}`;
}

/** The link to a consent mail, whose subject says what it allows. */
export function wordedMailto(mailbox: string, permission: Permission, locale = 'en'): string {
  const wording = WORDINGS.get(locale.toLowerCase().split('-', 1).join()) ?? ENGLISH;
  const { standingDays } = permission;
  const terms = standingDays === undefined ? [] : [wording.standingTerms.replace('{days}', String(standingDays))];
  return mailto(mailbox, subjectOf(permission, wording), [wording.opening, ...terms].join('\r\n\r\n'));
}
