export interface Mailbox {
  readonly local: string;
  readonly domain: string;
}

/** Each rule must give an address that still reaches the same person, since consent mail goes to the result. */
interface Provider {
  readonly domains: readonly string[];
  /** Where the domains are one name space: the one at which every user receives. */
  readonly home?: string;
  /** Everything from the first "+" on is a tag. */
  readonly plusTag?: true;
  /** Rewrites the characters that the provider ignores or equates. */
  readonly spell?: (local: string) => string;
  /** What anything@user.domain stands for. */
  readonly subdomain?: (user: string, domain: string) => Mailbox;
}

const list = (names: string) => names.trim().split(/\s+/);

/** Version 1 of the address rules. Frozen: a new provider or domain would move accounts' keys. */
const PROVIDERS: Readonly<Record<string, Provider>> = {
  gmail: {
    domains: list('gmail.com googlemail.com'),
    home: 'gmail.com',
    plusTag: true,
    spell: (local) => local.replaceAll('.', ''),
  },
  microsoft: { domains: list('outlook.com hotmail.com live.com msn.com'), plusTag: true },
  icloud: { domains: list('icloud.com me.com mac.com'), home: 'icloud.com', plusTag: true },
  fastmail: {
    domains: list('fastmail.com fastmail.fm'),
    plusTag: true,
    subdomain: (local, domain) => ({ local, domain }),
  },
  // A user need not have turned on the same name at Proton's other domains, so they stay apart.
  proton: {
    domains: list('proton.me protonmail.com protonmail.ch pm.me'),
    plusTag: true,
    spell: (local) => local.replace(/[._-]/g, ''),
  },
  yandex: {
    domains: list('yandex.ru ya.ru yandex.com yandex.by yandex.kz yandex.ua'),
    home: 'yandex.ru',
    plusTag: true,
  },
  // Any name at a user's subdomain is forwarded, and user@33mail.com is not theirs.
  '33mail': {
    domains: list('33mail.com'),
    subdomain: (user, domain) => ({ local: 'unalike', domain: `${user}.${domain}` }),
  },
};

const BY_DOMAIN = new Map(
  Object.values(PROVIDERS).flatMap((provider) => provider.domains.map((domain) => [domain, provider] as const)),
);

/** Takes a lower-case mailbox with an ASCII domain. An unknown provider's mailbox is left as it is. */
export function applyProviderRule(mailbox: Mailbox): Mailbox {
  const provider = BY_DOMAIN.get(mailbox.domain);
  if (!provider) {
    const dot = mailbox.domain.indexOf('.');
    const parent = mailbox.domain.slice(dot + 1);
    return BY_DOMAIN.get(parent)?.subdomain?.(mailbox.domain.slice(0, dot), parent) ?? mailbox;
  }
  const untagged = provider.plusTag ? mailbox.local.replace(/\+.*/, '') : mailbox.local;
  // Dropping a character can bring a letter and an accent together.
  const local = (provider.spell?.(untagged) ?? untagged).normalize('NFC');
  return { local, domain: provider.home ?? mailbox.domain };
}
