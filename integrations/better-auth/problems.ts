import type { AuthContext } from 'better-auth';
import type { ErrorCode, UnalikeError } from '../../src/runtime/errors.js';
import type { Problem, UnalikeOptions } from './options.js';

type Logger = AuthContext['logger'];

/** By name, not by class: `unalike/connect`, and each bundle, may have its own copy of that. */
export function codeOf(error: unknown): ErrorCode | undefined {
  return error instanceof Error && error.name === 'UnalikeError' ? (error as UnalikeError).code : undefined;
}

/** Never rejects: a site's reporting must not decide a user's request. */
export async function report({ onProblem }: UnalikeOptions, logger: Logger, problem: Problem): Promise<void> {
  try {
    if (onProblem) await onProblem(problem);
    else logger.warn(`Unalike could not finish the step "${problem.step}": ${problem.reason}.`);
  } catch (error) {
    logger.error('The onProblem callback of Unalike failed.', error);
  }
}

/** Runs a step that no request depends on, and reports its failure. Never rejects. */
export async function attempt(
  options: UnalikeOptions,
  logger: Logger,
  about: Omit<Problem, 'reason'>,
  work: () => Promise<void>,
): Promise<void> {
  try {
    await work();
  } catch (error) {
    const reason = codeOf(error);
    if (reason) await report(options, logger, { ...about, reason });
    else logger.error(`Unalike failed in the step "${about.step}".`, error);
  }
}
