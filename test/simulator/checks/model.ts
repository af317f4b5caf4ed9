/** What the directory should answer, as one sequential program. It shares no code with the directory. */
import type { Call } from '../world/clients.js';

const ADMISSION_MS = 90_000;
/** A query that comes again within this time gets its first admission. */
const SAME_ADMISSION_MS = 20_000;
const ADMISSIONS_OF_ONE_QUERY = 3;

const DONE = { done: true };
const failure = (code: string) => ({ failure: code });
const text = (bytes: Uint8Array) => Buffer.from(bytes).toString('hex');

export class Model {
  /** For each account, when each site last listed it. */
  readonly entries = new Map<string, Map<string, number>>();
  private readonly consents = new Map();
  private readonly deniers = new Map<string, Set<string>>();
  private dealers = new Set<string>();

  /** `readRoster` decodes a proposal. */
  constructor(
    private roster,
    private readonly readRoster: (bytes: Buffer) => typeof roster,
  ) {}

  private get faults() {
    return Math.floor((this.roster.replicas.length - 1) / 3);
  }

  /** The directory names consents as it likes, so a request for one comes with the `consentId` that it got. */
  apply({ client, operation, issuedAt }: Call, time: number, consentId?: Buffer) {
    const [[kind, input]] = Object.entries(operation);
    const caller = client.name;
    const consent = input.consent && this.consents.get(text(input.consent));
    const own = consent?.site === caller ? consent : undefined;
    switch (kind) {
      case 'addEntry':
      case 'removeEntry':
        return this.list(text(input.account), caller, issuedAt, kind === 'addEntry');
      case 'requestConsent':
        return this.request(text(consentId ?? Buffer.of()), text(input.account), caller, time);
      case 'readConsent':
        return own ? show(own, time) : show({ expiresAt: 0, needed: 0, attested: [], responders: [] }, time);
      case 'attest':
        return this.attest(consent, caller, time);
      case 'deny':
        return this.deny(consent, caller, time);
      case 'admit':
        return own ? this.admit(own, text(input.query.pointsDigest), time) : failure('consent-expired');
      case 'deal':
        if (input.epoch === this.roster.epoch) this.dealers.add(caller);
        return DONE;
      case 'reconfigure':
        return this.reconfigure(this.readRoster(input.roster), input);
    }
  }

  private list(account: string, site: string, issuedAt: number, listed: boolean) {
    const sites = this.entries.get(account) ?? new Map();
    this.entries.set(account, sites);
    if (issuedAt < (sites.get(site) ?? 0)) return DONE;
    if (listed) sites.set(site, issuedAt);
    else sites.delete(site);
    return DONE;
  }

  private request(id: string, account: string, site: string, time: number) {
    if (this.consents.has(id)) return failure('a consent id was given out twice');
    const { confirmSeconds, queryBudget } = this.roster.policy;
    const consent = {
      ...{ account, site, expiresAt: time + 1000 * confirmSeconds, needed: this.faults + 1, budget: queryBudget },
      ...{ attested: [], responders: [], queries: new Map(), verdict: 'pending' },
    };
    this.consents.set(id, consent);
    return show(consent, time);
  }

  private attest(consent, replica: string, time: number) {
    if (!consent || stateOf(consent, time) !== 'pending' || consent.attested.includes(replica)) return DONE;
    consent.attested = [...among(this.roster.replicas, consent.attested), replica];
    consent.needed = this.faults + 1;
    if (consent.attested.length < consent.needed) return DONE;
    const listed = [...(this.entries.get(consent.account)?.keys() ?? [])];
    consent.responders = among(this.roster.sites, listed).filter((site) => site !== consent.site);
    consent.expiresAt = time + 1000 * this.roster.policy.grantSeconds;
    consent.verdict = 'granted';
    return DONE;
  }

  /** A replica's word counts once for a site and an account, until more than f have given theirs. */
  private deny(consent, replica: string, time: number) {
    if (!consent || ['denied', 'expired'].includes(stateOf(consent, time))) return DONE;
    const deniers = this.deniers.get(consent.site + consent.account) ?? new Set();
    if (!deniers.has(replica) || deniers.size > this.faults) consent.verdict = 'denied';
    this.deniers.set(consent.site + consent.account, deniers.add(replica));
    return DONE;
  }

  private admit(consent, query: string, time: number) {
    const { epoch, replicas, sites } = this.roster;
    const state = stateOf(consent, time);
    if (state !== 'granted') return failure(`consent-${state}`);
    const { admitted: earlier, times = 0 } = consent.queries.get(query) ?? {};
    if (!earlier && consent.queries.size >= consent.budget) return failure('budget-spent');
    if (earlier?.epoch === epoch && time < earlier.expiresAt - ADMISSION_MS + SAME_ADMISSION_MS) return earlier;
    if (earlier?.asked > 0 && times >= ADMISSIONS_OF_ONE_QUERY) return failure('invalid-argument');
    const asked = among(sites, consent.responders).length;
    if (asked > 0 && this.dealers.size < replicas.length - this.faults) return failure('unavailable');
    const admitted = asked > 0 ? { asked, epoch, account: consent.account, expiresAt: time + ADMISSION_MS } : { asked };
    consent.queries.set(query, { admitted, times: times + 1 });
    return admitted;
  }

  private reconfigure(next, { roster: bytes, approvals }) {
    if (this.roster.bytes?.equals(bytes)) return DONE;
    if (next.epoch !== this.roster.epoch + 1) return failure('invalid-argument');
    if (2 * approvals.length <= this.roster.replicas.length + this.faults) return failure('unauthorized');
    this.roster = { ...next, bytes };
    this.dealers = new Set();
    return DONE;
  }
}

function among(members: { name: string }[], names: string[]) {
  return names.filter((name) => members.some((member) => member.name === name));
}

function stateOf({ verdict, expiresAt }, time: number) {
  return verdict !== 'denied' && time >= expiresAt ? 'expired' : verdict;
}

function show(consent, time: number) {
  const state = stateOf(consent, time);
  return {
    state,
    confirmations: consent.attested.length,
    needed: consent.needed,
    queriesLeft: state === 'pending' || state === 'granted' ? consent.budget - consent.queries.size : 0,
    expiresAt: consent.expiresAt,
    responders: consent.responders.length,
  };
}
