/** The library's public shapes. Every method that fails rejects with an `UnalikeError`; none throws. */

/** `unknown`: no site matched, but some did not answer. */
export type Verdict = 'reused' | 'fresh' | 'unknown';

export interface CheckResult {
  readonly verdict: Verdict;
  readonly asked: number;
  readonly answered: number;
}

export type ConsentState = 'pending' | 'granted' | 'denied' | 'expired';

export interface ConsentStatus {
  readonly state: ConsentState;
  readonly confirmations: number;
  readonly needed: number;
  readonly queriesLeft: number;
  /** How it was granted. Absent until then. */
  readonly by?: 'link' | 'mail' | 'standing';
}

export interface ConsentOptions {
  /** The most sites to ask: at least 8, and at most the policy's maximum, which is the default. */
  readonly responders?: number;
  /** `verified`: this site has proved that the person owns the address, so a standing consent may serve. */
  readonly address?: 'verified' | 'unverified';
  /** The language of the mails, as a tag such as `de` or `pt-BR`. English unless a replica has it. */
  readonly locale?: string;
}

export interface CheckOptions {
  /** How many of its digests each responder compares. Larger finds more edits, and takes longer. */
  readonly setSize?: number;
  readonly signal?: AbortSignal;
}

/** One user's permission for this site to check a few passwords against their other accounts. */
export interface Consent {
  /** Six digits to show to the user, who types them into the page that the mail links to. */
  readonly code: string;
  /** For `resumeConsent`. Keep it on the server. It is useless to another site. */
  readonly handle: string;
  /** A link with which the user confirms by sending one mail. Absent where the consortium takes none. */
  readonly mailto?: string;
  /** Like `mailto`, and also gives a standing consent. Absent where the consortium has none. */
  readonly standingMailto?: string;
  status(): Promise<ConsentStatus>;
  /** Resolves when granted, and rejects when denied or expired. */
  granted(options?: { readonly signal?: AbortSignal }): Promise<void>;
  /** Makes the replicas that have not mailed do so. */
  resend(): Promise<void>;
  /** Spends one query, unless this password was already checked under this consent. */
  check(password: string, options?: CheckOptions): Promise<CheckResult>;
  /** Checks a password that is known to be reused, and rejects with `canary-failed` when told `fresh`. */
  canary(password: string): Promise<void>;
}

export interface UserOptions {
  /** The site's own id of the user: 1 to 128 bytes. Without it, the address's spelling is the user. */
  readonly user?: string;
}

export interface AskOptions extends UserOptions {
  /** The language of the mails, as for `requestConsent`. */
  readonly locale?: string;
}

export interface LaterOptions extends AskOptions {
  /**
   * `unverified`, the default: the person is asked by mail, which proves the address. `verified`: this site has proved
   * it, so a standing consent may serve. `verifying`: nothing is sent or enrolled until `addressVerified`.
   */
  readonly address?: 'unverified' | 'verified' | 'verifying';
}

export interface LeaveOptions extends UserOptions {
  /** Whether this user had proved the address. It decides whether a set or check that names no user is theirs. */
  readonly address?: 'verified' | 'unverified';
}

/** The check of a user's present password. Times are ISO 8601. */
export interface LaterCheck {
  readonly state: 'none' | 'held' | 'offered' | 'waiting' | 'done' | 'denied' | 'expired';
  /** Once done. `reused` shows in any state, until a check of this password ends `fresh`. */
  readonly verdict?: Verdict;
  /** These three come with a verdict. One that release 2 stored has no counts, and has the time of the upgrade. */
  readonly checkedAt?: string;
  readonly asked?: number;
  readonly answered?: number;
  /** With `reused`: when this password, or one like it, was first found so. */
  readonly flaggedAt?: string;
  /** The rest come while the person is being asked. The first three are a `Consent`'s. */
  readonly code?: string;
  readonly mailto?: string;
  readonly standingMailto?: string;
  /** How many replicas have sent their mail. */
  readonly mailed?: number;
  readonly confirmations?: number;
  readonly needed?: number;
  readonly expiresAt?: string;
  /** The address that is mailed, which may be another spelling of the user's. */
  readonly to?: string;
  /** The senders of the mails. */
  readonly from?: readonly string[];
}

export interface PageOptions {
  /** The `next` of the page before. Without it, the first page. */
  readonly after?: string;
  /** From 1 to 1,000. 100 unless given. */
  readonly limit?: number;
}

export interface SiteEvent {
  /** Unique, and the same each time the event is read or delivered. */
  readonly id: string;
  readonly type: 'check.done' | 'check.denied' | 'check.expired' | 'flag.cleared' | 'honey.used';
  /** ISO 8601. */
  readonly timestamp: string;
  /** Absent where the call named no user. */
  readonly user?: string;
  /** With `check.done`: what that check found. */
  readonly verdict?: Verdict;
}

export interface EventPage {
  /** Oldest first. */
  readonly events: readonly SiteEvent[];
  /** Where to go on, also when there were no events. */
  readonly next: string;
}

/** `enrolled` counts accounts that have a set. The rest count users, by the state and the verdict of `lastCheck`. */
export type Report = Readonly<Record<'enrolled' | 'offered' | 'waiting' | Verdict | 'denied' | 'expired', number>>;

export interface FlaggedUser {
  readonly user: string;
  readonly flaggedAt: string;
}

export interface FlaggedPage {
  /** In a large store, a page can be short or empty and still have a `next`. */
  readonly users: readonly FlaggedUser[];
  /** Absent on the last page. */
  readonly next?: string;
}

/** What a site holds about one person. Times are ISO 8601, and whatever has no `until` stays until `remove`. */
export interface Inspection {
  /** The address's hashed passwords: the real one, its edits and the honey passwords. */
  readonly passwordSet?: { readonly size: number; readonly isListed: boolean };
  /** The set is gone, and the site remembers to tell the directory so once more. */
  readonly removal?: { readonly until: string };
  /** One for the user, and one for the address's spelling if a call ever named no user. */
  readonly records: readonly InspectedRecord[];
}

export interface InspectedRecord {
  readonly user?: string;
  /** When the password or the address last changed. */
  readonly changedAt?: string;
  /** As `lastCheck` gives it, without the code and the links that would confirm it. */
  readonly lastCheck: LaterCheck;
  /** When each password that was found reused was first found so. */
  readonly flaggedAt: readonly string[];
  readonly openChecks: readonly {
    readonly waitingFor: 'addressVerified' | 'askNow' | 'directory' | 'mail' | 'person' | 'member';
    readonly address: string;
    readonly locale?: string;
    readonly since: string;
    readonly until: string;
  }[];
  /** The oldest 1,000 at most. */
  readonly events: readonly (SiteEvent & { readonly until: string })[];
}

export interface Health {
  /** Whether the store works and enough replicas accept this site. */
  readonly ready: boolean;
  /** Each says what is wrong, in sentences. A site that is ready can have some. */
  readonly problems: readonly string[];
}

export interface Site {
  /** Stores what the check needs, never the password, and goes on in the background. Enrols once the address is proved. */
  checkLater(email: string, password: string, options?: LaterOptions): Promise<LaterCheck>;
  /** For each successful login. Enrols if the address is proved, and offers a check if one is due. It sends no mail. */
  loggedIn(email: string, password: string, options?: LaterOptions): Promise<LaterCheck>;
  /** Starts an offered check. One that waits for the person sends more mails, and keeps its code. */
  askNow(email: string, options?: AskOptions): Promise<LaterCheck>;
  /** Ends a held, offered or waiting check. A `reused` stays. */
  cancelCheck(email: string, options?: UserOptions): Promise<void>;
  /** Lets a held check go on. Call it only when the person who set that password has proved the address. */
  addressVerified(email: string, options?: UserOptions): Promise<void>;
  /** Removes the user's set from the old address, and keeps the flag. The next proved login enrols the new one. */
  addressChanged(oldEmail: string, newEmail: string, options?: LeaveOptions): Promise<void>;
  lastCheck(email: string, options?: UserOptions): Promise<LaterCheck>;
  /** Makes the directory mail the user. */
  requestConsent(email: string, options?: ConsentOptions): Promise<Consent>;
  /** The same consent, in a later request or another process. */
  resumeConsent(handle: string): Promise<Consent>;
  /** Resolves once stored and listed. Replaces an earlier password, and costs one hash when nothing changed. */
  enroll(email: string, password: string, options?: UserOptions): Promise<void>;
  /** Erases the user's check and set, and unlists the account. Harmless when repeated. */
  remove(email: string, options?: LeaveOptions): Promise<void>;
  /** Whether a failed login used a honey password, which means that someone has read the account's set. */
  isHoney(email: string, attempt: string, options?: UserOptions): Promise<boolean>;
  /** What has happened to users in the last 30 days. A reader that follows `next` misses nothing. */
  events(options?: PageOptions): Promise<EventPage>;
  /** Walks the whole store, and has no deadline. */
  report(options?: { readonly signal?: AbortSignal }): Promise<Report>;
  /** The users whose present password is `reused`. */
  flagged(options?: PageOptions): Promise<FlaggedPage>;
  /** What the site holds about this person, and until when. It has no digest, and changes nothing. */
  inspect(email: string, options?: UserOptions): Promise<Inspection>;
  /** Looks at the store and the links to the replicas. It takes two seconds at most. */
  health(): Promise<Health>;
  /** This instance's metrics, in Prometheus's text format. */
  metrics(): Promise<string>;
  /** After it, nothing keeps the process alive. */
  close(): Promise<void>;
}

export interface SimilarContext {
  /** How many edits are kept. */
  readonly count: number;
  /** What this site is called in a password, in lower case. */
  readonly ownNames: readonly string[];
  /** The same for each other member. */
  readonly otherNames: readonly string[];
}

/**
 * Gives edits of a password, likeliest first. It is called for the real password and for each honey password, all
 * normalized and in lower case, and must treat them alike. Where it gives too few, the built-in edits follow.
 */
export type SimilarPasswords = (password: string, context: SimilarContext) => Iterable<string>;

/** Such as `console`, or pino's or winston's logger. Each call brings one line of text. */
export type SiteLogger = Readonly<Record<'info' | 'warn' | 'error', (line: string) => unknown>>;

export interface OpenOptions {
  /** The path of site.toml. */
  readonly config: string;
  readonly similar?: SimilarPasswords;
  /** Without one, a problem that lasts is a process warning. */
  readonly logger?: SiteLogger;
}

export interface ConnectOptions {
  /** Where `unalike site run` listens, such as http://127.0.0.1:7300. */
  readonly url: string;
  readonly token: string;
}
