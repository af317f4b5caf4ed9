import { destination, type Logger, pino, stdTimeFunctions } from 'pino';

const MAX_UNWRITTEN_BYTES = 1024 * 1024;

/** JSON lines on standard error. A log that cannot be written, as on a full disk, does not stop the process. */
export function createLogger(name: string, level: string): Logger {
  const stream = destination({ dest: 2, sync: true, maxLength: MAX_UNWRITTEN_BYTES }).on('error', () => {});
  const formatters = { level: (label: string) => ({ level: label }) };
  return pino({ level, base: { name, pid: process.pid }, timestamp: stdTimeFunctions.isoTime, formatters }, stream);
}
