import { pino } from 'pino';
import { readAdmission } from '../../../src/protocol/admission.js';
import { viewConsent } from '../../../src/replica/directory/consents.js';
import { consents } from '../../../src/replica/directory/tables.js';
import { Auditor } from '../../../src/replica/mix/auditor.js';
import { KeyHolder } from '../../../src/replica/mix/key-holder.js';
import { Mix } from '../../../src/replica/mix/mix.js';
import { UnalikeError } from '../../../src/runtime/errors.js';
import { Condition, sharedController, unlessAborted, withDeadline } from '../../../src/runtime/waiting.js';
import { carried, LOST, pool, type World } from './world.js';

const LAG_MS = 3000;
const log = pino({ level: 'silent' });

/** The shipped mix, key holder and auditor, on this replica's own copy of the state. */
export class Replica {
  readonly name: string;
  readonly link;
  down = false;
  /** If corrupt, what stands between its callers and its honest code. */
  lie;
  host;
  mix: Mix;
  auditor: Auditor;
  private keys: KeyHolder;
  private stop: AbortController;
  /** Set in the runs that have a person who reads mail. */
  mailer;
  sequence = 0;
  readonly changes = new Condition();

  constructor(
    private readonly world: World,
    readonly identity,
    readonly index: number,
  ) {
    this.name = identity.name;
    this.link = { peerKey: identity.publicKey };
  }

  /** Starts with nothing but the log. */
  start() {
    const { world, identity } = this;
    this.stop = sharedController();
    const stopping = this.stop.signal;
    const seen = () => world.seenBy(this);
    const roundTripMs = () => this.world.roundTripMs(this);
    const directory = {
      get consortium() {
        return seen().consortium;
      },
      get roundTripMs() {
        return roundTripMs();
      },
      state: { get: (key) => seen().get(key) },
      order: (operation, signal = stopping) => world.order(this, operation, signal),
      until: (read) => withDeadline(LAG_MS, [stopping], (signal) => this.changes.until(read, signal)),
    };
    const run = async (name, argument) => {
      const result = await pool.run(name, argument);
      if (name === 'shuffle' && result) world.promises.shuffled(this, argument.list, result.list);
      return result;
    };
    this.host = {
      identity,
      log,
      directory,
      stopping,
      pool: { run },
      callReplica: (key, kind, call, signal) => {
        const peer = world.replicas.find((each) => each.identity.publicKey.equals(key));
        return unlessAborted(peer.call(this, kind, call), signal);
      },
      askResponder: ({ key }, call) =>
        this.ask(
          world.sites.find((each) => each.identity.publicKey.equals(key)),
          call,
        ),
      report: (evidence) => this.report(evidence),
    };
    this.keys = new KeyHolder(this.host);
    this.mix = new Mix(this.host, this.keys);
    this.auditor = new Auditor(this.host, this.mix);
    this.down = false;
    world.started(this);
    this.keys.refresh();
  }

  crash() {
    this.down = true;
    this.stop.abort(LOST);
    this.mailer?.forgetAddresses();
  }

  follow(sequence: number) {
    while (!this.down && this.sequence < sequence) {
      for (const notice of this.world.log[++this.sequence].notices) this.hear(notice);
    }
    this.changes.notify();
  }

  hear({ kind, id, seed }) {
    if (kind === 'key') this.keys.refresh();
    if (kind === 'consent') this.mailer?.changed(id);
    if (kind === 'audit') this.mix.admissions.noteAudit({ id, seed });
  }

  executed(sequence: number) {
    return this.host.directory.until(() => this.sequence >= sequence || undefined);
  }

  /** A call to this replica, across the network. */
  call(from, kind, sent) {
    return this.world.call(from, this, kind, async () => {
      if (kind === 'address') return this.takeAddress(sent);
      if (kind === 'consent')
        return carried('Reply', kind, {
          view: this.view(from, sent.consent),
          sender: this.mailer?.senderFor(sent.consent),
        });
      const call = carried('Call', kind, sent);
      if (kind === 'announce') return this.mix.announce({ role: 'site', name: from.name }, call) ?? {};
      const honest = () =>
        kind === 'run' ? this.mix.run({ role: 'site', name: from.name }, call) : this.mix.step(from.name, kind, call);
      const reply = await (this.lie ? this.lie(kind, call, honest) : honest()).catch((error) => {
        if (!(error instanceof UnalikeError)) this.world.promises.broken(error);
        throw error;
      });
      if (kind === 'open' && !this.lie) this.world.promises.opened(call);
      return carried('Reply', kind, reply);
    });
  }

  async ask(site, call) {
    try {
      const answering = () => site.answer(carried('Call', 'ask', call), this.link);
      return carried('Reply', 'ask', await this.world.call(this, site, 'ask', answering));
    } catch (error) {
      const { id } = readAdmission(this.world.directory.consortium, call.certificate.admission);
      if (error === LOST && !this.lie) this.world.promises.couldNotReach(this, site, id);
    }
  }

  private view({ name }, consent) {
    const { state, consortium } = this.host.directory;
    return viewConsent({ state, roster: consortium.current, time: Date.now() }, consent, { role: 'site', name });
  }

  /** Stands in for the consent service. */
  private async takeAddress({ consent, address }) {
    const { directory } = this.host;
    const { use } = await directory.until(() => consents.get(directory.state, consent));
    this.mailer?.offer(consent, address);
    if (use) await directory.order({ holdAddress: { consent } });
  }

  /** Stands in for the evidence store: every replica takes a correct one's word. */
  private report(evidence) {
    if (this.lie) return;
    const accuse = this.world.promises.blamed(evidence);
    for (const { host } of accuse ? this.world.replicas : []) host.directory.order({ accuse }).catch(() => {});
  }
}
