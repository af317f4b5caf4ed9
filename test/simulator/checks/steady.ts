import { partyOf } from '../world/parties.js';
import type { World } from '../world/world.js';
import { demand } from './ending.js';
import { violated } from './violation.js';

/** A suspicion from the time of the faults lasts half a minute at most. */
const SETTLING_MS = 30_000;

/** Sends requests at a fixed rate, whatever becomes of them. */
export function keepBusy(world: World, forMs: number, gapMs: number) {
  for (let sentMs = 0; sentMs < forMs; sentMs += gapMs) {
    const site = partyOf(world.random.pick(world.roster.sites).key);
    world.clients.call(site, { readConsent: { consent: Buffer.alloc(16) } });
    world.run(gapMs);
  }
  demand(world, 'every request gets its result', () => world.clients.waiting.length === 0);
}

/** With no fault, and once the timers have settled, distance alone changes no view. */
export function checkSteady(world: World) {
  const position = () => `${world.roster.epoch}/${Math.max(...world.correct.map(({ status }) => status.view))}`;
  world.run(SETTLING_MS);
  const settled = position();
  keepBusy(world, 6000, 400);
  if (position() !== settled)
    violated('progress', `with no fault, epoch and view went from ${settled} to ${position()}`);
  world.note('check: a steady primary at a distance');
}
