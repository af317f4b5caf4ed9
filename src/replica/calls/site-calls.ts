import { hex } from '../../crypto/bytes.js';
import type { CallHandlers, Link } from '../../net/link.js';
import { answerHello } from '../../protocol/fence.js';
import { UnalikeError } from '../../runtime/errors.js';
import { OpenCalls } from '../../runtime/open-calls.js';
import { ownedConsent, readConsent } from '../directory/consent-records.js';
import { viewConsent } from '../directory/consents.js';
import { type Caller, callerOf } from '../directory/operation-context.js';
import type { ReplicaParts } from '../replica-parts.js';
import { EntryCalls } from './entry-calls.js';
import { statusForSites } from './operator-calls.js';
import { submitOwn } from './submit.js';

export const MAX_ADDRESS_OFFERS = 256;

/** What a replica does for sites. A link can outlive a roster, so the caller is looked up on each call. */
export function siteCalls(parts: ReplicaParts) {
  const { identity, ordering, directory, sites, consentService, mix, metrics, draining } = parts;
  const offers = new OpenCalls('addresses', MAX_ADDRESS_OFFERS);
  const entryCalls = new EntryCalls(ordering.state.read, draining);
  const callerOn = (link: Link): Caller => {
    const caller = callerOf(directory.consortium.current, link.peerKey);
    if (!caller) throw new UnalikeError('unauthorized', 'This key is not in the roster.');
    return caller;
  };
  return {
    hello(greeting, link) {
      const reply = answerHello(directory.consortium, greeting);
      sites.greeted(link, greeting);
      return reply;
    },

    submit(request, link) {
      return submitOwn(parts, request, link);
    },

    address: (offer, link) =>
      offers.run(hex(link.peerKey), async () => {
        await directory.until(() => ownedConsent(directory.state, offer.consent, callerOn(link)), 'the consent');
        await consentService.takeAddress(offer);
        return {};
      }),

    consent({ consent }, link) {
      const { state, consortium } = directory;
      // Agreed time stands still in a quiet log.
      const moment = { state, roster: consortium.current, time: Date.now() };
      const view = viewConsent(moment, consent, callerOn(link));
      const facts = view.state === 'pending' ? readConsent(state, consent, moment.time, moment.roster) : undefined;
      const senders =
        facts &&
        [...new Set([...facts.mailed, ...facts.mailers])].slice(0, Math.max(facts.needed, facts.mailed.length));
      const isSender = senders?.some((name) => name === moment.roster.member(identity.publicKey)?.name);
      return { view, sender: isSender ? consentService.sender : '' };
    },

    announce(call, link) {
      if (draining.aborted || ordering.status().phase === 'catching-up') {
        throw new UnalikeError('unavailable', 'This replica is stopping, or is behind.');
      }
      mix.announce(callerOn(link), call);
      return {};
    },

    async run(call, link) {
      if (draining.aborted) throw new UnalikeError('unavailable', 'This replica is stopping.');
      const stopTimer = metrics.checkSeconds.startTimer();
      try {
        const reply = await mix.run(callerOn(link), call);
        stopTimer();
        metrics.checks.inc({ outcome: 'done' });
        return reply;
      } catch (error) {
        metrics.checks.inc({ outcome: error instanceof UnalikeError ? error.code : 'failed' });
        throw error;
      }
    },

    entries(call, link) {
      const caller = callerOn(link);
      if (caller.role !== 'site') throw new UnalikeError('unauthorized', 'Only a site has entries.');
      if (ordering.status().phase !== 'normal') throw new UnalikeError('unavailable', 'This replica may be behind.');
      return entryCalls.answer(caller.name, call);
    },

    status: statusForSites(parts),
  } satisfies CallHandlers;
}
