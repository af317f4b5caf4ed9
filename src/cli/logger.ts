import type { Writable } from 'node:stream';
import { type Logger, pino, stdTimeFunctions } from 'pino';

const MAX_UNWRITTEN_BYTES = 1024 * 1024;

export interface ProcessLog {
  readonly log: Logger;
  dropped(): number;
}

/**
 * JSON lines on standard error. A log that cannot be written, as on a full disk or when nobody reads the pipe, does not
 * stop the process. pino's own destination would: it waits for a full pipe, and Node's stream does not.
 */
export function createLogger(name: string, level: string, stream: Writable = process.stderr): ProcessLog {
  let [dropped, told] = [0, 0];
  const write = (line: string) => {
    if (stream.writableLength > MAX_UNWRITTEN_BYTES) dropped += 1;
    else stream.write(line, (error) => (dropped += error ? 1 : 0));
  };
  const formatters = { level: (label: string) => ({ level: label }) };
  const options = { level, base: { name, pid: process.pid }, timestamp: stdTimeFunctions.isoTime, formatters };
  const log = pino(options, { write });
  stream.on('drain', () => {
    if (dropped > told)
      log.warn({ lines: dropped - told }, 'log lines were dropped, because they could not be written');
    told = dropped;
  });
  return { log, dropped: () => dropped };
}
