import { hex } from '../../../src/crypto/bytes.js';
import { withDeadline } from '../../../src/runtime/waiting.js';
import { sleep } from './runtime.js';

const PAGE_MS = 12_000;
const AGAIN_MS = 10_000;

/** Reads mail, and allows every check that it asks about, at each link. A page that is down is tried again later. */
export class Person {
  /** The consents that the person was asked about, by address. */
  readonly asked = new Map<string, Set<string>>();
  ticksTheBox = false;
  longestDelayMs = 1000;

  constructor(private readonly world) {}

  async read({ replica, consent, address }) {
    const { world, ticksTheBox: standing } = this;
    const { random, promises } = world;
    this.asked.set(address, (this.asked.get(address) ?? new Set()).add(hex(consent)));
    await sleep(random.between(1, this.longestDelayMs));
    promises.confirmed.add(hex(consent));
    promises.standingAllowed ||= standing;
    const confirm = (signal) => replica.host.directory.order({ attestation: { consent, standing } }, signal);
    while (world.replicas.includes(replica)) {
      const page = replica.down ? Promise.reject() : withDeadline(PAGE_MS, [replica.host.stopping], confirm);
      if (await page.catch(() => undefined)) return;
      await sleep(AGAIN_MS);
    }
  }
}
