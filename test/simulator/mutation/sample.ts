/** Draws changes that nobody picked, and runs each against the tests and seeds to which it makes a difference. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Random } from '../world/random.js';
import { AREAS, STATEMENTS, type Trial } from './areas.js';
import { changesIn, instrumented } from './changes.js';
import { temporaryCopy } from './copy.js';

const CONTROL_MS = 15 * 60_000;

interface Mutant {
  readonly id: number;
  readonly name: string;
  /** Those of its area. */
  readonly trials: Trial[];
}

/** Every mutant there is, each of which can then be switched on in `folder` by its place in the list. */
function instrument(folder: string) {
  const mutants: Mutant[] = [];
  for (const { files, trials } of AREAS) {
    for (const file of files) {
      const source = readFileSync(join(folder, file), 'utf8');
      const changes = changesIn(source).filter(({ kind }) => kind === 'field' || !STATEMENTS.includes(file));
      const switchPath = join(folder, 'test/simulator/mutation/switch.ts');
      if (changes.length > 0)
        writeFileSync(join(folder, file), instrumented(source, changes, mutants.length, switchPath));
      for (const { line, what } of changes)
        mutants.push({ id: mutants.length, name: `${file}:${line}  ${what}`, trials });
    }
  }
  return mutants;
}

/** `work` may put more on the queue. */
async function inParallel<Item>(jobs: number, queue: Item[], work: (item: Item) => Promise<void>) {
  const worker = async () => {
    while (queue.length > 0) await work(queue.shift());
  };
  await Promise.all(Array.from({ length: jobs }, worker));
}

/** `words` and `only` narrow down the mutants and the trials by their names. */
export async function runSample({ sample, seed, jobs, words, only, unreached }) {
  const { folder, node } = temporaryCopy();
  const all = instrument(folder).filter(({ name }) => words.test(name));
  const drawn = new Random(seed).shuffled(all).slice(0, sample);
  const [left, reached] = [new Set(drawn), new Set<number>()];

  /** Runs the trial with no mutant, and learns which would have made a difference to it. If it fails, it catches none. */
  async function control(trial: Trial) {
    const log = join(folder, `differences-${encodeURIComponent(trial.name)}`);
    writeFileSync(log, '');
    const began = performance.now();
    const { ending, stdout, stderr } = await node(trial.args, CONTROL_MS, { MUTANT_LOG: log });
    if (ending !== 'passed') {
      console.error(`The control ${ending} in ${trial.name}, which is therefore left out.\n${stdout}${stderr}`);
      process.exitCode = 1;
      return [];
    }
    const differences = new Set(readFileSync(log, 'utf8').match(/\d+/g)?.map(Number));
    for (const id of differences) reached.add(id);
    return [{ ...trial, differences, ms: performance.now() - began, tried: 1, caught: 1 }];
  }

  /** A hang counts only if the trial then ends in that time without the mutant, so a busy machine catches nothing. */
  async function catches(trial, id: number, limitMs = Math.round(2 * trial.ms + 5000)) {
    const { ending } = await node(trial.args, limitMs, { MUTANT: String(id) });
    if (ending !== 'hung') return ending === 'failed';
    return (await node(trial.args, Math.round(limitMs * 0.7))).ending === 'passed' || catches(trial, id, 2 * limitMs);
  }

  /** Mutants take turns, each with its most promising trial, so that a survivor holds up no other. */
  async function hunt(trials) {
    const cost = (trial) => (trial.ms * trial.tried) / trial.caught;
    const queue = [...left].map((mutant) => ({
      mutant,
      untried: trials.filter(({ differences }) => differences.has(mutant.id)),
    }));
    await inParallel(jobs, queue, async ({ mutant, untried }) => {
      const [trial, ...rest] = untried.sort((one, other) => cost(one) - cost(other));
      if (!trial) return;
      trial.tried++;
      if (!(await catches(trial, mutant.id))) return void queue.push({ mutant, untried: rest });
      trial.caught++;
      left.delete(mutant);
      console.log(`caught     ${mutant.name}  (${trial.name})`);
    });
  }

  console.log(`${drawn.length} of ${all.length} mutants, by seed ${seed}.`);
  for (const isSlow of [false, true]) {
    const wanted = new Set([...left].flatMap(({ trials }) => trials));
    const chosen = [...wanted].filter((trial) => trial.isSlow === isSlow && only.test(trial.name));
    if (chosen.length === 0) continue;
    console.log(`${left.size} mutants meet ${chosen.length} ${isSlow ? 'slow' : 'quick'} trials, after a control run.`);
    const trials = [];
    await inParallel(jobs, chosen, async (trial) => void trials.push(...(await control(trial))));
    if (!unreached) await hunt(trials);
  }

  for (const { id, name } of all.filter((mutant) => left.has(mutant))) {
    if (!reached.has(id)) console.log(`UNREACHED  ${name}`);
    else if (!unreached) console.log(`SURVIVED   ${name}`);
  }
  const caught = drawn.length - left.size;
  if (!unreached)
    console.log(`${caught} of ${drawn.length} mutants were caught. Read the others: some change no behaviour.`);
}
