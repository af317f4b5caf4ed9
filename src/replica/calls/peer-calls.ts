import type { Link, LinkHandlers } from '../../net/link.js';
import { answerHello } from '../../protocol/fence.js';
import type { AddressCall } from '../../protocol/generated/messages.js';
import { UnalikeError } from '../../runtime/errors.js';
import { OpenCalls } from '../../runtime/open-calls.js';
import { consents } from '../directory/tables.js';
import type { ReplicaParts } from '../replica-parts.js';
import { MAX_ADDRESS_OFFERS } from './site-calls.js';
import { submitOwn } from './submit.js';

/** What a replica does for other replicas. One of an earlier epoch gets only what it needs to learn that it has left. */
export function peerHandlers(parts: ReplicaParts): LinkHandlers {
  const { identity, ordering, directory, peers, mix, consentService, evidenceStore } = parts;
  const nameOn = (link: Link) => {
    const member = directory.consortium.current.member(link.peerKey);
    if (member?.role !== 'replica') throw new UnalikeError('unauthorized', 'This key is no longer in the roster.');
    return member.name;
  };
  const offers = new OpenCalls('addresses', MAX_ADDRESS_OFFERS);
  /** A peer passes on only the address of a consent that a standing consent may serve. */
  const takeAddress = async ({ consent, address, locale }: AddressCall) => {
    const { use } = await directory.until(() => consents.get(directory.state, consent), 'the consent');
    if (use) consentService.offerAddress(consent, address, locale);
  };
  return {
    calls: {
      hello(greeting, link) {
        const reply = answerHello(directory.consortium, greeting);
        if (greeting.serving && !link.peerKey.equals(identity.publicKey)) peers.accept(link);
        return reply;
      },
      submit(request, link) {
        nameOn(link);
        return submitOwn(parts, request, link);
      },
      certify: (call, link) => mix.step(nameOn(link), 'certify', call),
      endorse: (call, link) => mix.step(nameOn(link), 'endorse', call),
      shuffle: (call, link) => mix.step(nameOn(link), 'shuffle', call),
      open: (call, link) => mix.step(nameOn(link), 'open', call),
    },
    notes: {
      consensus: ({ bytes }, link) => ordering.receive(link.peerKey, bytes),
      consentMail: ({ bytes }, link) => consentService.receiveForwardedMail(nameOn(link), bytes),
      consentAddress: (offer, link) => void offers.run(nameOn(link), () => takeAddress(offer)).catch(() => {}),
      evidence: ({ bytes }, link) => evidenceStore.receive(nameOn(link), bytes),
    },
  };
}
