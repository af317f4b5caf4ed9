import { loadLatencyModel } from '../../analysis/latency-model.js';
import { limitsOf, planChart, planText } from '../../analysis/plan-report.js';
import { bestPlan, whyNothingFits } from '../../analysis/planner.js';
import { assessRisk, gameAt } from '../../analysis/risk/assessment.js';
import type { Game } from '../../analysis/risk/game.js';
import { riskChart, riskText, standingText } from '../../analysis/risk/report.js';
import { upperBound } from '../../analysis/risk/upper-bound.js';
import { replaceFile } from '../../files/write-file.js';

interface PlanOptions {
  seconds: number;
  honey: number;
  sites: number;
  model: string;
  json?: boolean;
  svg?: string;
}

export async function plan(options: PlanOptions): Promise<void> {
  const question = { ...options, model: loadLatencyModel(options.model) };
  const limits = limitsOf(question);
  const best = bestPlan(limits, options.seconds);
  if (!best) throw new Error(`No check fits ${options.seconds} s: ${whyNothingFits(limits)}.`);
  if (options.svg !== undefined) replaceFile(options.svg, planChart(question, best));
  console.log(options.json ? JSON.stringify(best, undefined, 2) : planText(question, best));
}

type RiskOptions = Omit<Game, 'dictionary'> & {
  bits: number;
  standingQueries: number;
  json?: boolean;
  svg?: string;
};

export async function risk(options: RiskOptions): Promise<void> {
  const game = gameAt(options.bits, options);
  const found = assessRisk(game);
  if (options.svg !== undefined) replaceFile(options.svg, riskChart(game, found));
  if (options.json) return console.log(JSON.stringify(found, undefined, 2));
  console.log(riskText(game, found, game.queries > 0 ? assessRisk({ ...game, queries: 0 }) : found));
  const queries = options.standingQueries;
  if (queries > 0) console.log(standingText(queries, Math.min(1, upperBound({ ...game, queries }))));
}
