import { UnalikeError } from '../../runtime/errors.js';
import type { SiteLogger } from '../api.js';

const REPEAT_MS = 60_000;
const MAX_REMEMBERED = 256;
const LEVELS = ['info', 'warn', 'error'] as const;

/** Each line is one string, which is the one form that all loggers print alike. */
export type SiteLog = Readonly<Record<(typeof LEVELS)[number], (line: string) => void>>;

export const causeOf = (error: unknown) => (error instanceof Error ? error.message : 'unknown');

export function checkLogger(logger: SiteLogger | undefined): void {
  if (logger == null || LEVELS.every((level) => typeof logger[level] === 'function')) return;
  throw new UnalikeError('invalid-argument', 'logger must have the methods info, warn and error, as console has.');
}

/** Writes a warning at most once a minute, since an outage fails each waiting check alike. A logger that fails is ignored. */
export function siteLog(logger: () => SiteLogger | undefined): SiteLog {
  let recent = { since: 0, lines: new Set<string>() };
  const write = (level: keyof SiteLog, line: string) =>
    void (async () => logger()?.[level](line.replace(/\p{C}/gu, ' ')))().catch(() => {});
  return {
    info: (line) => write('info', line),
    error: (line) => write('error', line),
    warn(line) {
      if (performance.now() > recent.since + REPEAT_MS) recent = { since: performance.now(), lines: new Set() };
      if (recent.lines.has(line) || recent.lines.size >= MAX_REMEMBERED) return;
      recent.lines.add(line);
      write('warn', line);
    },
  };
}
