import { loadAnyConfig } from '../../cluster/operator/any-config.js';
import { examine, findingsTable } from '../../cluster/operator/doctor.js';

export async function run(options: { config: string }): Promise<void> {
  const findings = await examine(loadAnyConfig(options.config));
  console.log(findingsTable(findings));
  if (findings.some(({ ok }) => !ok)) process.exitCode = 1;
}
