import { hex } from '../../../src/crypto/bytes.js';
import { ASKING } from '../../../src/replica/consent/mail-duties.js';
import { Mailing } from '../../../src/replica/consent/mailing.js';
import { readConsent } from '../../../src/replica/directory/consent-records.js';
import { withDeadline } from '../../../src/runtime/waiting.js';
import { sleep } from './runtime.js';

const ORDER_MS = 12_000;
const DEFERRED = { transient: true, code: 'EENVELOPE', reply: 451, text: '' };
const quiet = () => {};

/** One replica's shipped mailing, with a relay that may defer. Its records outlast a crash, and its addresses do not. */
export class Mailer {
  /** How many outages of the relay are under way. */
  defers = 0;
  private readonly records = new Map();
  /** Only while it holds an address, so that idle days take no ticks. */
  private mailing: Mailing | undefined;

  constructor(
    private readonly world,
    private readonly replica,
    private readonly deliver: (mail: { replica; consent: Buffer; address: string }) => void,
  ) {}

  offer(consent: Buffer, address: string) {
    this.mailing ??= this.makeMailing();
    this.mailing.offer(this.facts(consent), { address });
  }

  /** A replica also hints at the change to the site that asked. */
  changed(consent: Buffer) {
    const { world, replica } = this;
    this.mailing?.changed(consent);
    if (this.mailing?.addresses === 0) this.forgetAddresses();
    const site = world.sites.find(({ name }) => name === this.facts(consent)?.site);
    if (site) world.call(replica, site, 'hint', async () => site.hint(consent)).catch(quiet);
  }

  senderFor(consent: Buffer) {
    return this.facts(consent)?.mailed.includes(this.replica.name) ? `consent@${this.replica.name}.example` : '';
  }

  forgetAddresses() {
    void this.mailing?.close();
    this.mailing = undefined;
  }

  private facts(consent: Buffer) {
    const { state, consortium } = this.replica.host.directory;
    return readConsent(state, consent, Date.now(), consortium.current);
  }

  private makeMailing() {
    const { world, replica, records } = this;
    const { directory, stopping } = replica.host;
    const read = async ({ id }) => records.get(hex(id)) ?? { mail: 'none' };
    const update = async (facts, work) => {
      const record = await read(facts);
      return work(record, async (change) => void records.set(hex(facts.id), { ...record, ...change }));
    };
    const send = async (mail, { beforeContent }) => {
      await sleep(world.random.between(1, 300));
      if (this.defers || stopping.aborted) return DEFERRED;
      await beforeContent();
      this.deliver({ replica, ...mail });
    };
    return new Mailing({
      duty: ASKING,
      directory: {
        name: replica.name,
        roster: () => directory.consortium.current,
        reaches: (key) =>
          world.replicas.some((peer) => peer.identity.publicKey.equals(key) && !world.isCut(replica, peer)),
        readConsent: (id) => this.facts(id),
        order: (operation) => withDeadline(ORDER_MS, [stopping], (signal) => directory.order(operation, signal)),
      },
      records: { read, update },
      relay: { send },
      log: { warn: quiet, error: quiet },
      metrics: { mail: (outcome) => world.reach(`mail: ${outcome}`) },
      compose: ({ id }, { address }) => ({ consent: id, address }),
    });
  }
}
