import { z } from 'zod';
import { fileError } from '../files/text-file.js';
import { readTomlFile } from '../files/toml-file.js';
import { type Policy, policyKey, policySchema } from '../protocol/policy.js';

const NO_PROTOCOL = 'a release runs one protocol, so the policy no longer names it; remove this line';

/** The fields that the TOML file sets. */
export function readPolicyFile(path: string): Partial<Policy> {
  const fields = Object.entries(policySchema.shape);
  const shape = Object.fromEntries(fields.map(([field, rule]) => [policyKey(field), rule.unwrap().optional()]));
  const file: Record<string, unknown> = readTomlFile(
    path,
    z.strictObject({ ...shape, protocol: z.never(NO_PROTOCOL).optional() }),
  );
  if (Object.keys(file).length === 0)
    throw fileError(path, 'it is empty, or all comments; for the defaults, leave --policy out');
  return Object.fromEntries(
    fields.flatMap(([field]) => (policyKey(field) in file ? [[field, file[policyKey(field)]]] : [])),
  );
}
