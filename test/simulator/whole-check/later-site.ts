import { CallScope } from '../../../src/client/instance/call-scope.js';
import { CheckDesk } from '../../../src/client/later/check-desk.js';
import { seenAs } from '../../../src/client/later/flags.js';
import { decodeRow } from '../../../src/client/later/row-format.js';
import { viewOf } from '../../../src/client/later/view.js';
import { Keyring } from '../../../src/client/store/keyring.js';
import { hex } from '../../../src/crypto/bytes.js';
import { hash } from '../../../src/crypto/hash.js';
import { UnalikeError } from '../../../src/runtime/errors.js';
import { sleep } from './runtime.js';
import { Site, TIMEOUT_MS } from './site.js';

const keyring = new Keyring({ key: 'a simulated store key, which guards nothing', oldKeys: [] });
const KILLED = new UnalikeError('closed', 'The process was killed.');

/** A site that also runs the shipped later checks, on rows in memory. It may be killed at any of its writes. */
export class LaterSite extends Site {
  /** The chance of that, for each write. */
  killChance = 0;
  /** Set while an outage keeps it down. */
  isAway = false;
  private readonly rows = new Map();
  private calls = 0;
  private readonly rowNotes = new Map();
  /** Only while a check is open, so that idle days take no ticks. */
  private process: { scope: CallScope; desk: CheckDesk } | undefined;

  start() {
    super.start();
    if (this.rows && [...this.rows.values()].some(({ dueAt }) => dueAt)) this.run();
  }

  crash() {
    super.crash();
    this.stop();
  }

  hint(consent: Buffer) {
    this.process?.desk.runner.hint(consent);
  }

  /** As `checkLater` does once it has hashed the password. Returns the row's id. */
  async checkLater(user: string, address: string, digest: Buffer, isVerified: boolean) {
    const id = hash('simulated-user', user);
    const event = {
      ...{ kind: 'checkLater', address: isVerified ? 'verified' : 'unverified' },
      ...{ user: Buffer.from(user), startedAt: Date.now(), seen: seenAs({ account: address, tags: [digest[0]] }) },
      makings: { seed: this.world.random.bytes(16).toString('base64'), address, digest },
    };
    this.calls++;
    const { desk } = this.process ?? this.run();
    await desk.steps
      .store(id, event)
      .then(({ work }) => desk.perform(id, work))
      .finally(() => this.calls--);
    return id;
  }

  lastCheck(id: Buffer) {
    const row = this.rows.get(hex(id));
    return viewOf(row && decodeRow(keyring.openCheck(row)).state, Date.now());
  }

  private stop() {
    this.process?.scope.close();
    this.process = undefined;
  }

  private run() {
    const { world, rows, rowNotes } = this;
    const scope = new CallScope(TIMEOUT_MS);
    const mayDie = () => {
      if (!scope.closing.aborted && world.random.chance(this.killChance)) {
        world.reach('fault: a site is killed at a write');
        this.crash();
        void sleep(world.random.between(100, 20_000)).then(() => this.down && !this.isAway && this.start());
      }
      if (scope.closing.aborted) throw KILLED;
    };
    const write = async (change) => {
      mayDie();
      const outcome = change();
      mayDie();
      return outcome;
    };
    const isSame = (id, expected) =>
      String(rows.get(hex(id))?.sealed.toString('hex')) === String(expected?.toString('hex'));
    const checks = {
      get: async (id) => rows.get(hex(id)),
      swap: (expected, row) => write(() => isSame(row.id, expected) && Boolean(rows.set(hex(row.id), row))),
      due: async (now) => {
        const open = [...rows.values()].filter(({ dueAt }) => dueAt);
        if (open.length + this.calls === 0 && this.process?.scope === scope) this.stop();
        return open.filter(({ dueAt }) => dueAt <= now).map(({ id }) => id);
      },
    };
    const recall = async (id) => rowNotes.get(hex(id));
    const remember = (id, value) => write(() => void rowNotes.set(hex(id), value));
    const desk = new CheckDesk({
      sets: {
        store: { keyring, table: { checks }, recall, events: { seal: () => ({}) } },
        recall,
        remember,
        listed: async () => {},
      },
      requester: this.makeRequester(scope),
      checks: {},
      timeoutMs: TIMEOUT_MS,
      isShared: false,
      closing: scope.closing,
      roster: () => world.roster,
      onFailure: (error) => {
        if (!(error instanceof UnalikeError) || error.message.includes('unexpectedly'))
          world.promises.broken(error.cause ?? error);
      },
    });
    this.process = { scope, desk };
    return this.process;
  }
}
