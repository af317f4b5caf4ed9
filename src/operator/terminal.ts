import { createInterface } from 'node:readline';

/** Asks on standard error. Anything but "y" or "yes", the end of input included, is a no. */
export async function confirmed(question: string): Promise<boolean> {
  process.stderr.write(`${question} [y/N] `);
  const lines = createInterface({ input: process.stdin });
  const { value = '' } = await lines[Symbol.asyncIterator]().next();
  lines.close();
  process.stdin.destroy();
  if (!process.stdin.isTTY) process.stderr.write('\n');
  return /^y(es)?$/i.test(value.trim());
}

const PROGRESS_MS = 1000;

/** Writes a line to standard error at most once a second. */
export function progressLines(): (text: string) => void {
  let last = Date.now();
  return (text) => {
    if (Date.now() - last < PROGRESS_MS) return;
    last = Date.now();
    console.error(text);
  };
}
