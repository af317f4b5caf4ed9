import type { AuthContext } from 'better-auth';
import type { ErrorCode, UnalikeError } from '../../src/runtime/errors.js';
import type { Plugin, Problem } from './options.js';

type Logger = AuthContext['logger'];
type About = Omit<Problem, 'reason'>;

/** By name, not by class: `unalike/connect`, and each bundle, may have its own copy of that. */
export function codeOf(error: unknown): ErrorCode | undefined {
  return error instanceof Error && error.name === 'UnalikeError' ? (error as UnalikeError).code : undefined;
}

/** Never rejects: a site's reporting must not decide a user's request. */
export async function report({ onProblem }: Plugin, logger: Logger, problem: Problem): Promise<void> {
  try {
    if (onProblem) await onProblem(problem);
    else logger.warn(`Unalike could not finish the step "${problem.step}": ${problem.reason}.`);
  } catch (error) {
    logger.error('The onProblem callback of Unalike failed.', error);
  }
}

export async function reportError(plugin: Plugin, logger: Logger, about: About, error: unknown): Promise<void> {
  const reason = codeOf(error);
  if (reason) await report(plugin, logger, { ...about, reason });
  else logger.error(`Unalike failed in the step "${about.step}".`, error);
}

/** Lets work that no request depends on go on in the background, and reports its failure. Never rejects. */
export function attempt(plugin: Plugin, context: AuthContext, about: About, work: Promise<unknown>): Promise<unknown> {
  const reported = work.catch((error: unknown) => reportError(plugin, context.logger, about, error));
  context.runInBackground(reported);
  return reported;
}

/** As `attempt`, and the request stays for it while the site is quick, so that the next page sees the effect. */
export async function attemptBriefly(plugin: Plugin, context: AuthContext, about: About, work: Promise<unknown>) {
  void attempt(plugin, context, about, work);
  await plugin.patience.briefly(work);
}
