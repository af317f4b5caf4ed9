/** What a site looks at to say how it is. */
import { hash } from '../../crypto/hash.js';
import { unlessAborted, withDeadline } from '../../runtime/waiting.js';
import type { Mender } from '../entries/mender.js';
import { noEvents } from '../events/event-log.js';
import type { Stall, Stalls } from '../later/stalls.js';
import type { Route } from '../routes/route.js';
import { lostStore } from '../store/header.js';
import type { Store } from '../store/store.js';
import type { Probe, Problem } from './health.js';
import { causeOf } from './site-log.js';

/** For each probe that reads the store. */
export const PROBE_MS = 2000;
const WRITE_GAP_MS = 1000;
const PROBE_NOTE = hash('health-note');
/** A check that has waited this long, and not for the person, is a problem. */
const STALLED_MS = 300_000;
/** In an outage there can be very many to sort. */
const STALL_GAP_MS = 15_000;

const WAITS_FOR = {
  directory: 'the directory',
  mail: "the replicas' mails, which have not been sent",
  member: 'another member, which is away',
};

/** A database that has turned read-only, or a full disk, shows only to a write. */
export function storeProbe(store: Store): Probe & { suspect(): void } {
  let [wroteAt, isSuspect] = [Number.NEGATIVE_INFINITY, false];
  let [running, writeFailure]: [Promise<void>?, unknown?] = [];
  const tryStore = async (isAsked: boolean) => {
    await store.header();
    if ((isAsked || isSuspect || writeFailure) && performance.now() > wroteAt + WRITE_GAP_MS) {
      [wroteAt, isSuspect] = [performance.now(), false];
      writeFailure = await store.remember(PROBE_NOTE, Buffer.of(), Date.now()).catch((error: unknown) => error);
    }
    if (writeFailure) throw writeFailure;
  };
  const probe = (isAsked: boolean) => {
    // A store that hangs is not given more to do.
    running ??= tryStore(isAsked).finally(() => (running = undefined));
    const trying = running;
    return withDeadline(PROBE_MS, [], (signal) =>
      unlessAborted(trying, signal).then(
        () => undefined,
        (error: unknown): Problem => {
          const late = `There was no answer from ${store.table.place} within ${PROBE_MS / 1000} s.`;
          return { kind: 'store', weight: 'down', text: signal.aborted ? late : causeOf(error) };
        },
      ),
    );
  };
  return Object.assign(probe, { suspect: () => (isSuspect = true) });
}

function stallProbe(stalls: Stalls): Probe {
  let [oldest, lookedAt]: [Stall[], number] = [[], 0];
  return async (isAsked) => {
    if (isAsked || performance.now() > lookedAt + STALL_GAP_MS) {
      [oldest, lookedAt] = [await stalls.oldest(PROBE_MS), performance.now()];
    }
    const sentences = oldest.flatMap(({ waitsFor, since, cause }) => {
      const ms = Date.now() - since;
      if (waitsFor === 'limit' || ms < STALLED_MS) return [];
      const why = cause ? ` Its last try failed: ${cause}` : '';
      return `A later check has waited ${Math.floor(ms / 60_000)} minutes for ${WAITS_FOR[waitsFor]}.${why}`;
    });
    return sentences.length > 0 ? { kind: 'checks', weight: 'outside', text: sentences.join(' ') } : undefined;
  };
}

export function otherProbes(store: Store, route: Route, stalls: Stalls, mender: Mender | undefined): Probe[] {
  const { place, events } = store.table;
  return [
    () => (mender?.lost ? { kind: 'lost-store', weight: 'down', text: lostStore(place).message } : undefined),
    () => {
      const { isEnough, trouble: text } = route.contact();
      if (text === undefined) return undefined;
      return isEnough ? { kind: 'replicas', weight: 'outside', text } : { kind: 'directory', weight: 'down', text };
    },
    () => (events ? undefined : { kind: 'events', weight: 'impaired', text: noEvents(place) }),
    stallProbe(stalls),
  ];
}
