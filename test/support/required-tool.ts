/**
 * Whether tests that need an outside tool can run. Call it at the top of a test file, as in
 * `describe.runIf(requiredTool('PostgreSQL', path, 'the PostgreSQL store'))`. A missing tool is said aloud, and under
 * CI=true it fails the file.
 */
export function requiredTool(name: string, found: unknown, skipped: string): boolean {
  if (found) return true;
  if (process.env.CI === 'true') throw new Error(`${name} is not installed, and CI must test ${skipped}.`);
  process.stderr.write(`SKIPPED: ${skipped}, because ${name} is not installed.\n`);
  return false;
}
