export const MAX_RELAY_CONNECTIONS = 32;

/**
 * The mails that are due, and how fast the relay gets them.
 *
 * Lines take turns, so a flood in one delays another by one mail. A try needs a credit. The relay earns two for each
 * mail that it takes, and loses one for each that it defers, so one that defers everything is tried only as often as
 * `refill` is called.
 */
export class MailQueue<Mail> {
  /** A map keeps insertion order, and a served line is put in again at the end. */
  private readonly lines = new Map<string, Set<Mail>>();
  private readonly lineOf = new Map<Mail, string>();
  private credit = MAX_RELAY_CONNECTIONS;
  private trying = 0;

  /** A mail that is in the queue keeps its place. */
  add(line: string, mail: Mail): void {
    if (this.lineOf.has(mail)) return;
    this.lineOf.set(mail, line);
    this.lines.set(line, (this.lines.get(line) ?? new Set<Mail>()).add(mail));
  }

  /** False if it was not in the queue. */
  delete(mail: Mail): boolean {
    const line = this.lineOf.get(mail);
    if (line === undefined) return false;
    this.lineOf.delete(mail);
    this.lines.get(line)?.delete(mail);
    if (this.lines.get(line)?.size === 0) this.lines.delete(line);
    return true;
  }

  /** The next mail to try, if the relay has room for one. `tried` must follow. */
  take(): Mail | undefined {
    const [first] = this.lines;
    const [mail] = first?.[1] ?? [];
    if (!first || mail === undefined || this.trying >= this.credit) return undefined;
    this.delete(mail);
    if (this.lines.delete(first[0])) this.lines.set(...first);
    this.trying += 1;
    return mail;
  }

  tried(outcome: 'sent' | 'deferred' | 'failed'): void {
    this.trying -= 1;
    if (outcome === 'deferred') this.credit -= 1;
    if (outcome === 'sent') this.credit = Math.min(this.credit + 2, MAX_RELAY_CONNECTIONS);
  }

  refill(): void {
    this.credit = Math.min(this.credit + 1, MAX_RELAY_CONNECTIONS);
  }
}
