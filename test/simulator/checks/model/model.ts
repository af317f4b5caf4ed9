/** What the directory should answer, as one sequential program. It shares no code with the directory. */
import { decode } from '../../../../src/protocol/codec.js';
import { onionEntryStatement } from '../../../../src/protocol/mix-statements.js';
import type { Call } from '../../world/clients.js';
import { verify } from '../../world/parties.js';
import {
  attest,
  deny,
  holdAddress,
  NO_CONSENT,
  noteLocked,
  noteMailed,
  noteNoticed,
  request,
  resend,
  show,
  stateOf,
  withdraw,
} from './consents.js';
import { addEntry, addOnionEntry, claimStore, removeEntry, sweep } from './entries.js';
import { complain, deal, reconfigure } from './epochs.js';
import { accuse, admit, admitAudit, seal } from './queries.js';
import { noteListed, stopStanding } from './standing.js';
import { DONE, isAnonymous, refused, type State, text } from './state.js';

const NOT_ALLOWED = refused('not-allowed');

function bySite(state: State, kind: string, input, caller: string, issuedAt: number, id: string) {
  const account = input.account && text(input.account);
  const consent = input.consent && state.live.consents.get(text(input.consent));
  const own = consent?.owner === caller ? consent : undefined;
  switch (kind) {
    case 'addEntry': {
      if (!isAnonymous(caller)) return addEntry(state, account, caller, issuedAt);
      const statement = onionEntryStatement(state.consortiumId, input.account, input.onion, input.consent);
      const isSigned = consent && verify(Buffer.from(consent.owner, 'hex'), statement, input.signature);
      const allows = isSigned && stateOf(state, consent) === 'granted';
      return addOnionEntry(state, account, caller, issuedAt, allows ? consent : undefined);
    }
    case 'removeEntry':
      return removeEntry(state, account, caller, issuedAt);
    case 'relisted':
      state.relisting.delete(caller);
      return DONE;
    case 'requestConsent':
      return request(state, { ...input, id, account, owner: caller, issuedAt });
    case 'readConsent':
      return own ? show(state, own) : NO_CONSENT;
    case 'resend':
      return own ? resend(state, own) : refused('consent-unknown');
    case 'withdraw':
      return own ? withdraw(state, own) : NO_CONSENT;
    case 'claimStore':
      return claimStore(state, caller, input);
    case 'admit':
      return own ? admit(state, own, input.query, id) : refused('consent-unknown');
    default:
      return NOT_ALLOWED;
  }
}

function byReplica(state: State, kind: string, input, seat: number, id: string) {
  const { name } = state.roster.replicas[seat];
  const consent = input.consent && state.live.consents.get(text(input.consent));
  const query = input.queryId && state.live.queries.get(text(input.queryId));
  switch (kind) {
    case 'linkLocked':
      return noteLocked(state, consent, name);
    case 'mailed':
      noteListed(state, consent, name, input);
      return noteMailed(state, consent, name);
    case 'attest':
    case 'attestation':
      return attest(state, consent, name, input);
    case 'deny':
      return deny(state, consent, name);
    case 'holdAddress':
      return holdAddress(state, consent, name);
    case 'noticed':
      noteListed(state, consent, name, input);
      return noteNoticed(state, consent, name);
    case 'stopStanding':
      return stopStanding(state, text(input.account));
    case 'seal': {
      const result = seal(state, query, input);
      // A record is forgotten some time after it may be, and by then no seal changes anything.
      return state.time > query?.forgetAt ? [result, seal(state, undefined, input)] : result;
    }
    case 'admitAudit':
      return admitAudit(state, name, input, id);
    case 'accuse':
      return accuse(state, query, input.position, name);
    case 'sweep':
      return sweep(state, input.accounts.map(text));
    case 'deal':
      return deal(state, seat, input);
    case 'complain':
      return complain(state, input);
    case 'reconfigure':
      return reconfigure(
        state,
        { ...decode('RosterRecord', input.roster), bytes: input.roster },
        input.approvals.length,
      );
    default:
      return NOT_ALLOWED;
  }
}

/**
 * Runs one call, and returns the results that it may have. The directory names consents and queries as it likes, so a
 * call that made one comes with the `id` that it got.
 */
export function apply(state: State, { client, operation, issuedAt }: Call, id: string) {
  const [[kind, input]] = Object.entries(operation);
  const { replicas, sites } = state.roster;
  const isClient = ({ key }: { key: Buffer }) => key.equals(client.publicKey);
  if (replicas.some(isClient)) return [byReplica(state, kind, input, replicas.findIndex(isClient), id)].flat();
  const caller = sites.find(isClient)?.name ?? (state.policy.allowAnonymous && text(client.publicKey));
  return [caller ? bySite(state, kind, input, caller, issuedAt, id) : NOT_ALLOWED];
}
