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
  /** A phone number is a name, with or without its "+". */
  readonly phoneNames?: true;
  /** Rewrites the characters that the provider ignores or equates. */
  readonly spell?: (local: string) => string;
  /** What anything@user.domain stands for. */
  readonly subdomain?: (user: string, domain: string) => Mailbox;
}

const list = (names: string) => names.trim().split(/\s+/);
const anyNameAt = (user: string, domain: string): Mailbox => ({ local: 'unalike', domain: `${user}.${domain}` });

/** Version 1 of the address rules. A new provider or domain would move accounts' keys, so a change may only admit an address that was refused. */
const PROVIDERS: Readonly<Record<string, Provider>> = {
  gmail: {
    domains: list('gmail.com googlemail.com'),
    home: 'gmail.com',
    plusTag: true,
    spell: (local) => local.replaceAll('.', ''),
  },
  // Each domain is a name space of its own. Most of the list is from validator.js.
  microsoft: {
    domains: list(`
      hotmail.at hotmail.be hotmail.ca hotmail.ch hotmail.cl hotmail.co.il hotmail.co.jp hotmail.co.nz hotmail.co.th
      hotmail.co.uk hotmail.co.za hotmail.com hotmail.com.ar hotmail.com.au hotmail.com.br hotmail.com.gr
      hotmail.com.mx hotmail.com.pe hotmail.com.tr hotmail.com.vn hotmail.cz hotmail.de hotmail.dk hotmail.es
      hotmail.fi hotmail.fr hotmail.hu hotmail.id hotmail.ie hotmail.in hotmail.it hotmail.jp hotmail.kr hotmail.lv
      hotmail.my hotmail.nl hotmail.no hotmail.ph hotmail.pt hotmail.sa hotmail.se hotmail.sg hotmail.sk live.at
      live.be live.ca live.co.uk live.com live.com.ar live.com.au live.com.mx live.de live.dk live.es live.eu live.fr
      live.ie live.it live.jp live.nl live.no live.se msn.com outlook.at outlook.be outlook.cl outlook.co.il
      outlook.co.nz outlook.co.th outlook.com outlook.com.ar outlook.com.au outlook.com.br outlook.com.gr
      outlook.com.pe outlook.com.tr outlook.com.vn outlook.cz outlook.de outlook.dk outlook.es outlook.fr outlook.hu
      outlook.id outlook.ie outlook.in outlook.it outlook.jp outlook.kr outlook.lv outlook.my outlook.ph outlook.pt
      outlook.sa outlook.sg outlook.sk passport.com windowslive.com`),
    plusTag: true,
  },
  icloud: { domains: list('icloud.com me.com mac.com'), home: 'icloud.com', plusTag: true },
  // Each domain is a name space of its own.
  fastmail: {
    domains: list(`
      123mail.org 150mail.com 150ml.com 16mail.com 2-mail.com 4email.net 50mail.com airpost.net allmail.net
      bestmail.us cluemail.com elitemail.org emailcorner.net emailengine.net emailengine.org emailgroups.net
      emailplus.org emailuser.net eml.cc f-m.fm fast-email.com fast-mail.org fastem.com fastemail.us fastemailer.com
      fastest.cc fastimap.com fastmail.ca fastmail.cn fastmail.co.uk fastmail.com fastmail.com.au fastmail.de
      fastmail.es fastmail.fm fastmail.fr fastmail.im fastmail.in fastmail.jp fastmail.mx fastmail.net fastmail.nl
      fastmail.org fastmail.se fastmail.to fastmail.tw fastmail.uk fastmail.us fastmailbox.net fastmessaging.com
      fea.st fmail.co.uk fmailbox.com fmgirl.com fmguy.com ftml.net h-mail.us hailmail.net imap-mail.com imap.cc
      imapmail.org inoutbox.com internet-e-mail.com internet-mail.org internetemails.net internetmailing.net
      jetemail.net justemail.net letterboxes.org mail-central.com mail-page.com mailas.com mailbolt.com mailc.net
      mailcan.com mailforce.net mailhaven.com mailingaddress.org mailite.com mailmight.com mailnew.com mailsent.net
      mailservice.ms mailup.net mailworks.org ml1.net mm.st myfastmail.com mymacmail.com nospammail.net ownmail.net
      petml.com postinbox.com postpro.net proinbox.com promessage.com realemail.net reallyfast.biz reallyfast.info
      rushpost.com sent.as sent.at sent.com speedpost.net speedymail.org ssl-mail.com swift-mail.com the-fastest.net
      the-quickest.com theinternetemail.com veryfast.biz veryspeedy.net warpmail.net xsmail.com yepmail.net
      your-mail.com`),
    plusTag: true,
    // A hyphen in a subdomain may stand for an underscore in the name, so only the subdomain is sure to be theirs.
    subdomain: (user, domain) => (user.includes('-') ? anyNameAt(user, domain) : { local: user, domain }),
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
    phoneNames: true,
    // A name with dots also receives with hyphens in their place.
    spell: (local) => local.replaceAll('.', '-'),
  },
  // Any name at a user's subdomain is forwarded, and user@33mail.com is not theirs.
  '33mail': {
    domains: list('33mail.com'),
    subdomain: anyNameAt,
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
  const name = provider.phoneNames ? mailbox.local.replace(/^\+(?=\d)/, '') : mailbox.local;
  const untagged = provider.plusTag ? name.replace(/\+.*/, '') : name;
  // Dropping a character can bring a letter and an accent together.
  const local = (provider.spell?.(untagged) ?? untagged).normalize('NFC');
  return { local, domain: provider.home ?? mailbox.domain };
}
