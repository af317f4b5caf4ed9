import { readConsortiumFile } from '../../files/consortium-file.js';
import { accountKey, canonicalAccount } from '../../protocol/account.js';
import { loadReplicaConfig } from '../../replica/config.js';
import { loadAnyConfig } from '../any-config.js';
import { collectEvidence } from '../evidence-collection.js';
import { describeExhibit, verifyExhibit, writeExhibit } from '../evidence-files.js';
import { healthTable, judgeHealth } from '../health.js';
import { makeFolder } from '../member-files.js';
import { askReplicas, ownReplica, withLink } from '../replica-reports.js';
import { counted } from '../terminal-text.js';

export async function status(options: { config: string; json?: boolean }): Promise<void> {
  const health = judgeHealth(await askReplicas(loadAnyConfig(options.config)));
  console.log(options.json ? JSON.stringify(health, undefined, 2) : healthTable(health));
  if (!health.healthy) process.exitCode = 1;
}

const AUDIT_TIMEOUT_MS = 120_000;

export async function audit(options: { config: string; account?: string }): Promise<void> {
  const config = loadReplicaConfig(options.config);
  const account =
    options.account === undefined ? undefined : accountKey(config.consortium.id, canonicalAccount(options.account));
  const { accounts, asked, answered, liars } = await withLink(config.identity, ownReplica(config), (link) =>
    link.call('audit', { account }, { timeoutMs: AUDIT_TIMEOUT_MS }),
  );
  console.log(`Audited ${counted(accounts, 'account')}: ${answered} of ${counted(asked, 'responder')} answered.`);
  if (liars.length === 0) return console.log('No answer was a false match.');
  console.log(`False matches from: ${liars.join(', ')}. See "unalike evidence list".`);
  process.exitCode = 1;
}

export async function listEvidence(options: { config: string; out?: string }): Promise<void> {
  const config = loadReplicaConfig(options.config);
  if (options.out !== undefined) makeFolder(options.out);
  const { exhibits, gaps } = await collectEvidence(config);
  for (const exhibit of exhibits) {
    if (options.out !== undefined) writeExhibit(options.out, exhibit);
    console.log(`${exhibit.id}  ${describeExhibit(exhibit)}`);
  }
  if (exhibits.length === 0) console.log(`No evidence was found${gaps.length > 0 ? ' in what could be read' : ''}.`);
  for (const gap of gaps) console.error(gap);
  if (gaps.length > 0) process.exitCode = 1;
}

export async function verifyEvidence(options: { consortium: string }, files: string[]): Promise<void> {
  const consortium = readConsortiumFile(options.consortium);
  for (const file of files)
    console.log(`${file} proves that ${describeExhibit(await verifyExhibit(file, consortium))}.`);
}
