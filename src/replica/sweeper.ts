import type { Logger } from 'pino';
import { decode } from '../protocol/codec.js';
import type { Consortium } from '../protocol/consortium.js';
import { WALK } from '../protocol/entry-sums.js';
import { replicaIndex } from '../protocol/roster.js';
import { pause } from '../runtime/waiting.js';
import type { SampledState } from './consensus/machine.js';
import { isListed } from './directory/entries.js';
import { MAX_SWEPT_ACCOUNTS } from './directory/operation-form.js';
import { entryCounts, entryLists } from './directory/tables.js';
import type { LocalDirectory } from './ordering/local-directory.js';

/** Replicas take turns by the clock, so that the work is done once and a silent replica only delays it. */
const TURN_MS = 10_000;
const IDLE_MS = 1000;
/** A few milliseconds of work, after which ordering gets as long. */
const STRETCH_LEAVES = 64;
const STEP_GAP_MS = 5;

export interface SweeperOptions {
  readonly key: Buffer;
  readonly directory: Pick<LocalDirectory, 'consortium' | 'order'> & { readonly state: SampledState };
  readonly log: Logger;
  readonly stopping: AbortSignal;
}

/** Finds the entries of sites that were expelled or are unlisted, and has them dropped in bounded steps. */
export class Sweeper {
  private position: string = WALK.start;
  private departed: { readonly consortium: Consortium; readonly names: readonly string[] } | undefined;

  constructor(private readonly options: SweeperOptions) {}

  /** How many such entries are left. */
  get left(): number {
    const { consortium, state } = this.options.directory;
    if (this.departed?.consortium !== consortium) {
      const ever = new Set(consortium.rosters.flatMap(({ sites }) => sites.map(({ name }) => name)));
      this.departed = { consortium, names: [...ever].filter((name) => !isListed(consortium.current, name)) };
    }
    return this.departed.names.reduce((sum, name) => sum + (entryCounts.get(state, name)?.entries ?? 0), 0);
  }

  async run(): Promise<void> {
    const { key, directory, log, stopping } = this.options;
    while (!stopping.aborted) {
      const roster = directory.consortium.current;
      const isTurn = Math.floor(Date.now() / TURN_MS) % roster.replicas.length === replicaIndex(roster, key);
      let gapMs = IDLE_MS;
      try {
        if (isTurn && this.left > 0) {
          await this.step();
          gapMs = STEP_GAP_MS;
        }
      } catch (error) {
        log.debug({ err: error }, 'the sweep will try again');
      }
      await pause(gapMs, stopping).catch(() => {});
    }
  }

  private async step(): Promise<void> {
    const { directory } = this.options;
    const roster = directory.consortium.current;
    const stretch = directory.state.read((state) => state.stretch(this.position, STRETCH_LEAVES));
    if (!stretch) return;
    const accounts = stretch.pairs.flatMap(([key, value]) => {
      const account = entryLists.idIn(key);
      const entries = (account && decode('EntryList', value)?.entries) ?? [];
      return account && entries.some(({ site }) => site !== '' && !isListed(roster, site)) ? [account] : [];
    });
    while (accounts.length > 0) await directory.order({ sweep: { accounts: accounts.splice(0, MAX_SWEPT_ACCOUNTS) } });
    this.position = stretch.next === WALK.end ? WALK.start : stretch.next;
  }
}
