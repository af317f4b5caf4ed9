import { execFile } from 'node:child_process';
import { cpSync, mkdtempSync, rmSync, symlinkSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../../..', import.meta.url));
const COPIED = [
  'package.json',
  'tsconfig.json',
  'vitest.config.js',
  'proto',
  'src',
  'cluster',
  'integrations',
  'test',
  'docs',
];

export interface Outcome {
  readonly ending: 'passed' | 'failed' | 'hung';
  readonly stdout: string;
  readonly stderr: string;
}

/** A copy of the project to plant bugs in. It goes when this process ends, and so do the programs that run in it. */
export function temporaryCopy() {
  const folder = mkdtempSync(join(tmpdir(), 'unalike-mutants-'));
  const interrupted = new AbortController();
  process.on('exit', () => {
    interrupted.abort();
    rmSync(folder, { recursive: true, force: true });
  });
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
  for (const path of COPIED) cpSync(join(ROOT, path), join(folder, path), { recursive: true });
  for (const path of ['node_modules', 'dist']) symlinkSync(join(ROOT, path), join(folder, path));

  /** A bug may send the code into an endless loop, which heeds no other signal. */
  const node = (args: string[], timeout: number, env = {}) =>
    new Promise<Outcome>((resolve) => {
      const options = { cwd: folder, env: { ...process.env, ...env }, maxBuffer: 2 ** 26, signal: interrupted.signal };
      execFile(process.execPath, args, { ...options, timeout, killSignal: 'SIGKILL' }, (error, stdout, stderr) =>
        resolve({ ending: error ? (error.killed ? 'hung' : 'failed') : 'passed', stdout, stderr }),
      );
    });
  return { folder, node };
}
