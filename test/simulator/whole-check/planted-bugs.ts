import type { Edit } from '../planted-bugs.js';

const DIRECTORY = 'src/replica/directory';
const PART = 'src/replica/mix/query-part.ts';

export const WHOLE_CHECK_BUGS: Record<string, readonly Edit[]> = {
  'a list with a gap needs only f+1 endorsers': [
    ['src/protocol/mix-statements.ts', 'replicas.length - faults', 'faults + 1'],
  ],
  'an admission has no tag': [
    [`${DIRECTORY}/queries.ts`, "hash('admission-tag', purpose.consent, purpose.auditSeed, requester)", 'undefined'],
  ],
  "a consent's first list fixes nothing": [[`${DIRECTORY}/sealing.ts`, 'if (!consent.answering) {', 'if (false) {']],
  "a standing consent's lists may shrink": [[`${DIRECTORY}/standing.ts`, 'present.includes(name)', 'true']],
  'a standing consent has no budget': [[`${DIRECTORY}/standing.ts`, 'use.queries + 1', 'use.queries']],
  'a pending consent admits queries': [[`${DIRECTORY}/queries.ts`, 'if (refusal) return refusal;', '']],
  'one accuser suspends a site': [
    [`${DIRECTORY}/audits.ts`, 'if (accusers.length < roster.faults) return DONE;', ''],
    [`${DIRECTORY}/audits.ts`, '!record?.auditSeed.length', '!record'],
  ],
  'a proof of form is not verified': [[PART, "!(await this.host.pool.run('verifyQuery', claim))", 'false']],
  'one replica may make every shuffle': [
    [PART, ' || new Set(chain.map(({ replica }) => replica)).size !== needed', ''],
  ],
  'an endorser asks with any certificate': [[PART, 'gathering.checkCall(ask)', 'ask']],
  'a holder that is left out is not counted': [[`${DIRECTORY}/holders.ts`, ' + consent.leftOut', '']],
  'a missing answer counts as "no"': [['src/client/requester/query-runner.ts', 'answered === asked', 'true']],
};

const STEPS = 'src/client/later/check-steps.ts';

/** These show only in the runs over simulated days. */
export const PATIENCE_BUGS: Record<string, readonly Edit[]> = {
  'a list with a gap is opened at once': [
    [`${DIRECTORY}/sealing.ts`, 'query.wholeOnly && missing.length > 0', 'false'],
  ],
  'each try is a new query': [[STEPS, "hash('later-query', seed,", "hash('later-query', seed, Date.now(),"]],
};
