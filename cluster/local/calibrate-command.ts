import { accessSync, constants, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { fitChart, fitText } from '../../src/analysis/fit-report.js';
import { fitLatency, fitQuality } from '../../src/analysis/latency-fit.js';
import { latencyModelText } from '../../src/analysis/latency-model.js';
import { fileError, systemFileError } from '../../src/files/text-file.js';
import { replaceFile } from '../../src/files/write-file.js';
import { readPolicyFile } from '../../src/operator/policy-file.js';
import { PROTOCOL, policyWith } from '../../src/protocol/policy.js';
import { timeChecks } from './calibration.js';

/** Finds a wrong path before long work is spent on what goes there. */
function checkWritable(path: string): void {
  let isFolder: boolean | undefined;
  try {
    accessSync(dirname(path), constants.W_OK);
    isFolder = statSync(path || '.', { throwIfNoEntry: false })?.isDirectory();
  } catch (error) {
    throw systemFileError(path, error);
  }
  if (isFolder) throw fileError(path, 'it is a folder, not a file');
}

interface Options {
  out: string;
  setSizes: number[];
  responders: number[];
  repeats: number;
  replicas?: number;
  policy?: string;
  json?: boolean;
  svg?: string;
}

export async function calibrate(options: Options, signal: AbortSignal): Promise<void> {
  const { out, svg } = options;
  for (const path of [out, svg]) if (path !== undefined) checkWritable(path);
  const policy = policyWith(options.policy === undefined ? {} : readPolicyFile(options.policy));
  const timings = await timeChecks({ ...options, policy, signal, progress: console.error });
  const model = { ...fitLatency(timings), protocol: PROTOCOL };
  replaceFile(out, latencyModelText(model));
  if (svg !== undefined) replaceFile(svg, fitChart(model));
  console.log(options.json ? JSON.stringify({ ...model, fit: fitQuality(model) }, undefined, 2) : fitText(model, out));
}
