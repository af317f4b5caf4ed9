/** What must hold on every run. It keeps its own books of what the person allowed and what the network lost. */
import { hex } from '../../../src/crypto/bytes.js';
import { readAdmission } from '../../../src/protocol/admission.js';
import { consents, queries, suspensions } from '../../../src/replica/directory/tables.js';
import { type Check, Violation } from '../checks/violation.js';

export class Promises {
  /** Rejects at the first fault. Throwing would not do, since the shipped code catches errors and tries again. */
  readonly kept = new Promise<never>((_, reject) => {
    this.broken = reject;
  });
  declare broken: (error: unknown) => void;
  /** The consents that the person confirmed. */
  readonly confirmed = new Set<string>();
  /** Whether the person has ticked the box, and not stopped it since. */
  standingAllowed = false;
  /** The keys of queries that are not of one guess. */
  readonly malformed = new Set<string>();
  private readonly admissions = new Map();
  readonly spent = new Map<string, Set<string>>();
  private readonly firstLists = new Map<string, string>();
  private readonly standingLists = new Map<number, Set<string>>();
  private readonly shuffles = new Set<string>();
  private readonly lost = new Set<string>();

  constructor(private readonly world) {}

  demand(holds: unknown, check: Check, detail: string) {
    if (!holds) this.broken(new Violation(check, detail));
  }

  private site(name: string) {
    return this.world.sites.find((each) => each.name === name);
  }

  private read(admission: Buffer) {
    return readAdmission(this.world.directory.consortium, admission);
  }

  executed(party, { admit, admitAudit, seal, stopStanding }, { admitted }) {
    const { state } = this.world.directory;
    if (admitted?.admission.length) this.admitted(party, admit, admitAudit, this.read(admitted.admission));
    if (seal) this.sealed(seal.queryId);
    if (stopStanding && !party.lie) this.standingAllowed = false;
    for (const name of suspensions.get(state)?.sites ?? []) {
      this.demand(this.site(name).lie, 'fair-blame', `${name} is suspended`);
    }
  }

  private admitted(party, admit, admitAudit, { id, roster }) {
    if (this.admissions.has(hex(id))) return;
    const key = hex((admit ?? admitAudit).query.requesterKey);
    if (admitAudit) return void this.admissions.set(hex(id), { allowed: !party.lie });
    const { grantedBy, use } = consents.get(this.world.directory.state, admit.consent);
    const standing = grantedBy === 'standing' ? use.givenAt : undefined;
    // A person who is asked after all gives a new budget, and a new first list.
    const grant = `${hex(admit.consent)} ${standing}`;
    const { queryBudget, standingQueries, standingQueriesPerSite } = roster.policy;
    const budgets = [[grant, queryBudget]];
    if (standing) budgets.push([`${standing}`, standingQueries], [`${standing} ${party.name}`, standingQueriesPerSite]);
    const allowed = standing ? this.standingAllowed : this.confirmed.has(hex(admit.consent));
    this.admissions.set(hex(id), { allowed, key, grant, budgets, standing, requester: party.name });
  }

  answering(site, { id }) {
    const { allowed, key, budgets = [] } = this.admissions.get(hex(id)) ?? {};
    this.demand(allowed, 'consent', `${site.name} answers a query that the person did not allow`);
    this.demand(!this.malformed.has(key), 'one-guess', `${site.name} answers a malformed query`);
    for (const [name, most] of budgets) {
      this.spent.set(name, (this.spent.get(name) ?? new Set()).add(key));
      this.demand(this.spent.get(name).size <= most, 'budget', `more than ${most} queries are answered`);
    }
  }

  couldNotReach(replica, site, id: Buffer) {
    this.lost.add(`${hex(id)} ${replica.name} ${site.name}`);
  }

  private sealed(id: Buffer) {
    const { world } = this;
    const admission = this.admissions.get(hex(id));
    const { sealed, responders } = queries.get(world.directory.state, id);
    if (!sealed) return world.reach('list: postponed by a gap');
    const { grant, standing, requester, isSealed } = admission;
    admission.isSealed = true;
    if (isSealed || !grant) return;
    const names = sealed.answered.map((position) => responders[position].site);
    const first = this.firstLists.get(grant);
    if (first !== undefined) {
      world.reach(names.length > 0 ? 'list: later' : 'list: void');
      if (names.length === 0) return;
      this.demand(`${names}` === first, 'one-set', `one consent has lists of ${first} and of ${names}`);
    } else {
      this.firstLists.set(grant, `${names}`);
      world.reach(names.length < responders.length ? 'list: first, with a gap' : 'list: first, whole');
      for (const { site } of responders.filter(({ site }) => !names.includes(site) && !this.site(site).lie)) {
        const cutOff = world.replicas.filter(({ name }) => this.lost.has(`${hex(id)} ${name} ${site}`)).length;
        const detail = `${site} is left out, with ${cutOff} correct replicas cut off from it`;
        this.demand(cutOff > world.roster.faults, 'nobody-left-out', detail);
      }
    }
    if (!standing) return;
    world.reach('list: under a standing consent');
    const earlier = this.standingLists.get(standing) ?? new Set();
    const lacking = [...earlier].filter((name) => name !== requester && !names.includes(name) && !this.site(name).lie);
    this.demand(lacking.length === 0, 'one-set', `a standing consent's list has lost ${lacking}`);
    this.standingLists.set(standing, new Set([...earlier, ...names]));
  }

  shuffled(replica, input: Buffer, output: Buffer) {
    this.shuffles.add(`${replica.index} ${hex(input)} ${hex(output)}`);
  }

  /** A correct replica gives another its share of the opening. */
  opened({ queryId, chain }) {
    const { sealed, auditSeed } = queries.get(this.world.directory.state, queryId);
    if (auditSeed.length > 0 || sealed?.list.length === 0) return;
    const inputs = [sealed?.list ?? Buffer.of(), ...chain.map(({ list }) => list)];
    const mixers = chain
      .filter(({ replica, list }, at) => this.shuffles.has(`${replica} ${hex(inputs[at])} ${hex(list)}`))
      .map(({ replica }) => replica);
    const enough = mixers.length === chain.length && new Set(mixers).size > this.world.roster.faults;
    this.demand(enough, 'shuffled', `a list is opened that was shuffled by [${mixers}] only`);
  }

  /** A correct replica reports evidence. Returns the accusation, if it is of a responder. */
  blamed({ badShuffle, badOpening, falseMatch }) {
    const { replicas, sites, directory } = this.world;
    const culprit = falseMatch
      ? sites.find(({ identity }) => identity.publicKey.equals(falseMatch.responderKey))
      : replicas[(badShuffle?.shuffle ?? badOpening.opening).replica];
    this.world.reach(`evidence: ${falseMatch ? 'false match' : badShuffle ? 'bad shuffle' : 'bad opening'}`);
    this.demand(culprit.lie, 'fair-blame', `${culprit.name} is blamed`);
    if (!falseMatch) return undefined;
    const queryId = this.read(falseMatch.certificate.admission).id;
    const { responders } = queries.get(directory.state, queryId);
    return { queryId, position: responders.findIndex(({ site }) => site === culprit.name) };
  }

  verdict(requester, digest: Buffer, { verdict, answered }) {
    const others = this.world.sites.filter((site) => site !== requester);
    const isHeld = others.some(({ lie, digests }) => !lie && digests.some((held) => held.equals(digest)));
    this.world.reach(`verdict: ${verdict}`);
    if (verdict === 'fresh') this.demand(!isHeld, 'true-verdict', 'a reused password is called fresh');
    const everyone = verdict !== 'fresh' || answered >= others.length;
    this.demand(everyone, 'true-verdict', `fresh, with ${answered} answers from ${others.length} holders`);
    const mayMatch = isHeld || this.world.sites.some(({ lie }) => lie?.matchesAll);
    if (verdict === 'reused') this.demand(mayMatch, 'true-verdict', 'a fresh password is called reused');
    return isHeld;
  }
}
