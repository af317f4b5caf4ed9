import { hex } from '../../crypto/bytes.js';
import type { CallHandlers, Link } from '../../net/link.js';
import { decode } from '../../protocol/codec.js';
import type { SignedRequest } from '../../protocol/generated/messages.js';
import { UnalikeError } from '../../runtime/errors.js';
import { OpenCalls } from '../../runtime/open-calls.js';
import { ownedConsent } from '../directory/consent-records.js';
import { readOperation } from '../directory/operation-form.js';
import type { ReplicaParts } from '../replica-parts.js';
import type { siteCalls } from './site-calls.js';

/** For all anonymous callers together, and for one key. */
export const MAX_ANONYMOUS_CALLS = 256;
export const MAX_CALLS_PER_ANONYMOUS_KEY = 16;

/** What a replica does for a key that is in no roster. Such keys are free, so together they get one member's share. */
export function anonymousCalls({ directory }: ReplicaParts, forSites: ReturnType<typeof siteCalls>): CallHandlers {
  const all = new OpenCalls('anonymous calls', MAX_ANONYMOUS_CALLS);
  const each = new OpenCalls('calls', MAX_CALLS_PER_ANONYMOUS_KEY);
  const limited = <T>(link: Link, work: () => Promise<T>) => each.run(hex(link.peerKey), () => all.run('', work));

  /** Every ordered request is paid for: by a proof of work of its own, or by that of the consent that it is about. */
  const checkPaid = async ({ body }: SignedRequest, link: Link) => {
    const request = decode('RequestBody', body);
    const read = request?.client.equals(link.peerKey) && readOperation(request, directory.consortium.current);
    if (!read) throw new UnalikeError('unauthorized', 'The request is malformed, or lacks its proof of work.');
    const { admit, readConsent, resend, withdraw } = read.operation;
    const consent = (admit ?? readConsent ?? resend ?? withdraw)?.consent;
    if (!consent) return;
    await directory
      .until(() => ownedConsent(directory.state, consent, read.caller), 'the consent')
      .catch(() => Promise.reject(new UnalikeError('consent-expired', 'The consent has ended. Ask for a new one.')));
  };

  return {
    hello: (greeting, link) => forSites.hello({ ...greeting, serving: false }, link),
    submit: (request, link) => limited(link, () => checkPaid(request, link).then(() => forSites.submit(request, link))),
    address: (call, link) => limited(link, () => forSites.address(call, link)),
    consent: (call, link) => limited(link, async () => forSites.consent(call, link)),
    announce: (call, link) => limited(link, async () => forSites.announce(call, link)),
    run: (call, link) => limited(link, () => forSites.run(call, link)),
  };
}
