import { decode, encode } from '../../src/protocol/codec.js';
import { parseRoster } from '../../src/protocol/roster.js';

/** The same roster as release 1 or 2 would have drafted it. */
export function asOfProtocol(protocol: 1 | 2, roster, previous?) {
  const record = decode('RosterRecord', roster.bytes);
  const policy = { ...record.policy, protocol: protocol > 1 ? protocol : undefined, patienceSeconds: undefined };
  return parseRoster(encode('RosterRecord', { ...record, policy, previous: previous?.digest }), previous);
}
