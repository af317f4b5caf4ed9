import { randomBytes, randomInt } from 'node:crypto';
import { hex } from '../../crypto/bytes.js';
import { headerOf, queryIdOf } from '../../protocol/admission.js';
import { decode } from '../../protocol/codec.js';
import type { AuditReply } from '../../protocol/generated/messages.js';
import { readOpenedList } from '../../protocol/opened-list.js';
import { auditQuery, retryDelayMs } from '../../protocol/queries.js';
import { hasCode } from '../../runtime/errors.js';
import { pause } from '../../runtime/waiting.js';
import { chooseEntries } from '../directory/holders.js';
import { consents, entryLists, queries } from '../directory/tables.js';
import { FirstAudits } from './first-audits.js';
import type { Appearance, Mix } from './mix.js';
import type { MixHost } from './mix-host.js';

export const MAX_ACCOUNTS_PER_AUDIT = 16;
const CHECKED_ACCOUNTS = 4;
const DRAWS = 256;
/** A site's default, under each version of the password rules. */
const USUAL_SET_SIZE = { 1: 40, 2: 32 };

interface Audit {
  readonly account: Buffer;
  readonly seed: Buffer;
  readonly setSize: number;
  readonly ageMs: number | undefined;
}

/** Sends queries that no honest responder can match, and reports those that say they do. */
export class Auditor {
  private firstAudits: FirstAudits | undefined;

  constructor(
    private readonly host: MixHost,
    private readonly mix: Mix,
  ) {}

  /** Audits at random times, `meanSeconds` apart on average, so that the hour does not give an audit away. */
  async keepAuditing(meanSeconds: number): Promise<void> {
    const { stopping, log } = this.host;
    if (meanSeconds > 0) this.firstAudits = new FirstAudits();
    while (meanSeconds > 0 && !stopping.aborted) {
      try {
        await pause(Math.min(randomInt(500, 1501) * meanSeconds, 2 ** 31 - 1), stopping);
        const { liars, ...counts } = await this.audit();
        log.info({ ...counts, liars: liars.length }, 'audit done');
      } catch (error) {
        if (!stopping.aborted) log.warn({ err: error }, 'a scheduled audit failed');
      }
    }
  }

  /** Audits a random share of accounts as their consent is requested, within a quarter of this replica's allowance. */
  consentRequested(id: Buffer): void {
    const { directory, log, stopping } = this.host;
    const { state, consortium } = directory;
    const { auditsPerHour } = consortium.current.policy;
    const consent = this.firstAudits && consents.get(state, id);
    if (!consent) return;
    const { account, site } = consent;
    if (chooseEntries({ state, roster: consortium.current, time: Date.now() }, account, 1, site).entries.length === 0)
      return;
    if (!this.firstAudits?.picks(site, auditsPerHour / 4)) return;
    this.auditAccount(account, this.mix.latest.get(site)).catch((error: unknown) => {
      if (!stopping.aborted && !hasCode(error, 'rate-limited')) log.warn({ err: error }, 'an audit failed');
    });
  }

  async audit(account?: Buffer): Promise<AuditReply> {
    const total: AuditReply = { accounts: 0, asked: 0, answered: 0, liars: [] };
    for (const each of account ? [account] : this.drawAccounts()) {
      const found = await this.auditAccount(each).catch((error: unknown) => {
        if (total.accounts === 0 || !hasCode(error, 'rate-limited')) throw error;
      });
      if (!found) break;
      total.accounts++;
      total.asked += found.asked;
      total.answered += found.answered;
      total.liars.push(...found.liars.filter((liar) => !total.liars.includes(liar)));
    }
    return total;
  }

  /** The last queries of a few requesters, each as likely as any other, so that no one site can steer the audits. */
  private drawLatest(count: number) {
    const latest = [...this.mix.latest.values()];
    return Array.from({ length: count }).flatMap(() =>
      latest.length > 0 ? latest.splice(randomInt(latest.length), 1) : [],
    );
  }

  /** Accounts that were just checked, where a liar does harm, and random ones that each reach a further responder. */
  private drawAccounts(): Buffer[] {
    const { state, consortium } = this.host.directory;
    const accounts = new Map(this.drawLatest(CHECKED_ACCOUNTS).map(({ account }) => [hex(account), account]));
    const reached = new Set<string>();
    for (let draw = 0; draw < DRAWS && accounts.size < MAX_ACCOUNTS_PER_AUDIT; draw++) {
      for (const [key, value] of state.sample(randomBytes(32))) {
        const account = entryLists.idIn(key);
        const entries = (account && decode('EntryList', value)?.entries) ?? [];
        const before = reached.size;
        for (const { site, onion } of entries) reached.add(onion?.host ?? site);
        if (account && reached.size > before) accounts.set(hex(account), account);
      }
    }
    // Unlisted members have no entries to draw, and answer for any account.
    if (accounts.size === 0 && consortium.current.sites.some(({ unlisted }) => unlisted)) return [randomBytes(32)];
    return [...accounts.values()].slice(0, MAX_ACCOUNTS_PER_AUDIT);
  }

  /** The last check of this account, or else of any. */
  private modelFor(account: Buffer): Appearance | undefined {
    return [...this.mix.latest.values()].find((check) => check.account.equals(account)) ?? this.drawLatest(1)[0];
  }

  /** The audit takes its size and its pace from `model`. */
  private async auditAccount(account: Buffer, model = this.modelFor(account)): Promise<Omit<AuditReply, 'accounts'>> {
    const { passwordRules, maxSetSize } = this.host.directory.consortium.current.policy;
    const setSize = Math.min(model?.setSize ?? USUAL_SET_SIZE[passwordRules], maxSetSize);
    return this.attempt({ account, seed: randomBytes(32), setSize, ageMs: model?.ageMs });
  }

  /** A check with a gap is tried again, so an audit is too. Otherwise a liar would be silent once, and lie to retries. */
  private async repeat(audit: Audit, queryId: Buffer, retryAt: number): Promise<void> {
    const { stopping, log } = this.host;
    try {
      await pause(retryDelayMs(retryAt), stopping);
      await this.attempt(audit, queryId);
    } catch (error) {
      if (!stopping.aborted) log.warn({ err: error }, 'an audit was not repeated');
    }
  }

  private async attempt(audit: Audit, repeats?: Buffer): Promise<Omit<AuditReply, 'accounts'>> {
    const { directory, pool, report } = this.host;
    const { account, seed, setSize, ageMs } = audit;
    const { query, secret } = await auditQuery(pool, seed, setSize);
    const header = headerOf(query);
    // As for a check, or responders could tell the two apart by the age of the admission.
    const admitting = directory.order({ admitAudit: { account, seed, query: header, repeats } });
    const certifying = this.mix.certifyEarly({ auditSeed: seed });
    const { admitted } = await admitting;
    if (!admitted?.asked) return { asked: 0, answered: 0, liars: [] };

    const queryId = queryIdOf(directory.consortium.id, admitted.admission);
    const { part, outcome } = await this.mix.runAudit(queryId, query, ageMs, certifying);
    const { certificate, list, openings, answers } = outcome;
    const { patience } = queries.get(directory.state, queryId) ?? {};
    const hasGap = (part.sealed()?.answered.length ?? 0) < part.responders.length;
    if (hasGap && patience) void this.repeat(audit, queryId, patience.retryAt);
    const matches = (await readOpenedList(pool, part.admitted, secret, outcome)) ?? [];
    const lying = part.sealed()?.answered.filter((_, at) => matches[at]) ?? [];
    const liars: string[] = [];
    for (const { position, answer } of answers.filter(({ position }) => lying.includes(position))) {
      const responder = part.responders[position];
      report({
        falseMatch: { certificate, seed, query: header, responderKey: responder?.key, answer, list, openings },
      });
      liars.push(responder?.site || 'an onion responder');
    }
    const { faults } = part.admitted.roster;
    const convicted = (position: number) =>
      (queries.get(directory.state, queryId)?.accusations.filter((each) => each.position === position).length ?? 0) >
      faults;
    await directory.until(() => lying.every(convicted) || undefined, 'the suspension of a responder that lied');
    return { asked: admitted.asked, answered: matches.length, liars };
  }
}
