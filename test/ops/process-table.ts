import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';

/** A small Linux image has no `ps`, and macOS has no /proc. */
function processLines() {
  if (!existsSync('/proc/self')) return execFileSync('ps', ['-eww', '-o', 'pid=,args=']).toString().split('\n');
  return readdirSync('/proc').flatMap((pid) => {
    try {
      return /^\d+$/.test(pid) ? [`${pid} ${readFileSync(`/proc/${pid}/cmdline`)}`] : [];
    } catch {
      return [];
    }
  });
}

/** The ids of the live processes whose command line names this folder. */
export function processesIn(folder: string) {
  return processLines()
    .filter((line) => line.includes(folder))
    .map((line) => Number.parseInt(line, 10));
}
