import { encode } from '../../protocol/codec.js';
import type { Operation } from '../../protocol/generated/messages.js';
import { PROTOCOL } from '../../protocol/policy.js';
import { codeOf } from '../../protocol/refusals.js';
import type { Application } from '../consensus/application.js';
import { accuse, admitAudit } from './audits.js';
import { attest, noteLocked, noteMailed, requestConsent, resend, showConsent, withdraw } from './consents.js';
import { complain, deal } from './dealings.js';
import { deny } from './denials.js';
import { addEntry, removeEntry, sweep } from './entries.js';
import {
  type Caller,
  type Notice,
  type OperationContext,
  type ReplicaCaller,
  type Reply,
  refuse,
} from './operation-context.js';
import { readOperation } from './operation-form.js';
import { admit } from './queries.js';
import { handOver, reconfigure } from './reconfiguration.js';
import { seal } from './sealing.js';
import { holdAddress, noteNoticed, stopStanding } from './standing.js';
import { claimStore, noteRelisted } from './unlisted.js';

type Handlers<Who extends Caller> = {
  readonly [Kind in NonNullable<Operation['kind']>]?: (
    body: NonNullable<Operation[Kind]>,
    context: OperationContext<Who>,
  ) => Reply;
};

export const BY_SITE: Handlers<Caller> = {
  addEntry,
  removeEntry,
  relisted: noteRelisted,
  claimStore,
  requestConsent,
  readConsent: showConsent,
  resend,
  withdraw,
  admit,
};

export const BY_REPLICA: Handlers<ReplicaCaller> = {
  mailed: noteMailed,
  attestation: attest,
  attest: ({ consent }, context) => attest({ consent, byMail: false, standing: false }, context),
  deny,
  linkLocked: noteLocked,
  holdAddress,
  noticed: noteNoticed,
  stopStanding,
  seal,
  deal,
  complain,
  admitAudit,
  accuse,
  sweep,
};

const NOT_ALLOWED = refuse('not-allowed');

function dispatch<Who extends Caller>(handlers: Handlers<Who>, operation: Operation, context: OperationContext<Who>) {
  const { kind } = operation;
  // The handler and its argument are picked by one key, which the compiler cannot follow.
  const handler = (kind && handlers[kind]) as ((body: unknown, context: OperationContext<Who>) => Reply) | undefined;
  return kind && handler ? handler(operation[kind], context) : NOT_ALLOWED;
}

function recorded(reply: Reply): Buffer {
  return encode('Result', 'reason' in reply ? { failure: { code: codeOf(reply.reason), ...reply } } : reply);
}

/** The replicated state machine: entries, consents, queries, the mix key and the roster. */
export const directory: Application<Notice> = {
  accepts: (request, roster) => readOperation(request, roster) !== undefined,

  execute(request, execution) {
    const read = readOperation(request, execution.roster);
    if (!read) return { result: recorded(NOT_ALLOWED) };
    const { operation, caller } = read;
    const notices: Notice[] = [];
    const context = {
      ...execution,
      issuedAt: request.issuedAt,
      replaying: execution.roster.protocol < PROTOCOL,
      notify: (notice: Notice) => void notices.push(notice),
    };
    if (operation.reconfigure) {
      const { result, nextRoster } = reconfigure(operation.reconfigure, { ...context, caller });
      return { result: recorded(result), nextRoster };
    }
    const reply =
      caller.role === 'replica'
        ? dispatch(BY_REPLICA, operation, { ...context, caller })
        : dispatch(BY_SITE, operation, { ...context, caller });
    return { result: recorded(reply), notices };
  },

  handOver,
};
