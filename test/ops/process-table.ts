import { execFileSync } from 'node:child_process';

/** The ids of the live processes whose command line names this folder. */
export function processesIn(folder: string) {
  const lines = execFileSync('ps', ['-e', '-ww', '-o', 'pid=,args='], { encoding: 'utf8' }).split('\n');
  return lines.filter((line) => line.includes(folder)).map((line) => Number.parseInt(line, 10));
}
