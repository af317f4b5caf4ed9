import { z } from 'zod';
import { fileError } from '../files/text-file.js';
import { readTomlFile } from '../files/toml-file.js';
import { type Policy, policyKey, policySchema } from '../protocol/policy.js';

/** The fields that the TOML file sets. */
export function readPolicyFile(path: string): Partial<Policy> {
  const fields = Object.entries(policySchema.shape);
  const shape = Object.fromEntries(fields.map(([field, rule]) => [policyKey(field), rule.unwrap().optional()]));
  const file = readTomlFile(path, z.strictObject(shape));
  if (Object.keys(file).length === 0)
    throw fileError(path, 'it is empty, or all comments; for the defaults, leave --policy out');
  return Object.fromEntries(
    fields.flatMap(([field]) => (policyKey(field) in file ? [[field, file[policyKey(field)]]] : [])),
  );
}
