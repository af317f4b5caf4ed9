/** A release runs one protocol, and talks only to programs that run the same. */
import { UnalikeError } from '../runtime/errors.js';
import { type Consortium, handoversAfter } from './consortium.js';
import type { Handovers, HelloCall } from './generated/messages.js';
import { PROTOCOL } from './policy.js';

/** The rosters that the caller lacks. The refusal of a caller of another protocol is worded for that caller's operator. */
export function answerHello(consortium: Consortium, { epoch, protocol }: HelloCall): Handovers {
  if (protocol === PROTOCOL) return { ...handoversAfter(consortium, epoch), protocol };
  const advice = protocol < PROTOCOL ? 'Upgrade Unalike here.' : "Wait until the replica's operator has upgraded.";
  throw new UnalikeError(
    'invalid-config',
    `The replica runs protocol ${PROTOCOL}, and this program does not. ${advice}`,
  );
}

interface Greeted {
  call(kind: 'hello', call: HelloCall, options: { timeoutMs: number }): Promise<Handovers>;
}

/** The first call on a link. A replica of an earlier release refuses nobody itself, so the caller refuses it. */
export async function sayHello(
  link: Greeted,
  hello: Omit<HelloCall, 'protocol'>,
  timeoutMs: number,
): Promise<Handovers> {
  const reply = await link.call('hello', { ...hello, protocol: PROTOCOL }, { timeoutMs });
  if (reply.protocol === PROTOCOL) return reply;
  throw new UnalikeError(
    'unavailable',
    `The replica runs an earlier release, without protocol ${PROTOCOL}. Its operator must upgrade Unalike.`,
  );
}
