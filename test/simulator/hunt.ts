/** Runs so many seeds and then the scenarios, up to the first violated check, and prints what it found as JSON. */
import { Violation } from './checks/violation.js';
import { SCENARIOS } from './scenarios/index.js';
import { runSeed } from './seed.js';

export interface Findings {
  violation?: { trial: string; message: string };
  /** Trials that threw something else. That shows nothing about the checks. */
  errors: string[];
}

const seeds = Array.from(
  { length: Number(process.argv[2]) },
  (_, seed) => [`seed ${seed}`, () => runSeed(seed)] as const,
);
const scenarios = Object.entries(SCENARIOS).map(([name, script]) => [`scenario "${name}"`, script] as const);
const findings: Findings = { errors: [] };
for (const [trial, run] of [...seeds, ...scenarios]) {
  try {
    run();
  } catch (error) {
    const [message] = error.message.split('\n');
    if (error instanceof Violation) {
      findings.violation = { trial, message };
      break;
    }
    findings.errors.push(`${trial}: ${message}`);
  }
}
console.log(JSON.stringify(findings));
