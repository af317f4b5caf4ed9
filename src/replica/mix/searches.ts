import type { Answer, AskCall, AskedResponder } from '../../protocol/generated/messages.js';
import { OpenCalls } from '../../runtime/open-calls.js';
import type { MixHost } from './mix-host.js';

/** Each makes this replica ask responders, which must not be so swamped by it that they seem to be missing. */
export const MAX_SEARCHES_PER_PEER = 32;
/** Those for members that are silent anyway only wait, so they are bounded for their memory alone. */
export const MAX_IDLE_SEARCHES_PER_PEER = 1024;

/** Limits how many lists with missing answers one coordinator may have this replica look into. */
export class Searches {
  /** The members that left this replica's last question unanswered. */
  private readonly silent = new Set<string>();
  private readonly working = new OpenCalls('lists with missing answers', MAX_SEARCHES_PER_PEER);
  private readonly waiting = new OpenCalls('lists with missing members', MAX_IDLE_SEARCHES_PER_PEER);

  constructor(private readonly host: Pick<MixHost, 'askResponder'>) {}

  get idle(): boolean {
    return this.working.idle && this.waiting.idle;
  }

  async ask(responder: AskedResponder, call: AskCall): Promise<Answer | undefined> {
    const answer = await this.host.askResponder(responder, call);
    if (answer) this.silent.delete(responder.site);
    else if (responder.site !== '') this.silent.add(responder.site);
    return answer;
  }

  /** How many of these are members that can be expected to answer. */
  awake(responders: readonly AskedResponder[]): number {
    return responders.filter(({ site }) => site !== '' && !this.silent.has(site)).length;
  }

  run<T>(coordinator: string, missing: readonly AskedResponder[], search: () => Promise<T>): Promise<T> {
    const onlyWaits = missing.length > 0 && missing.every(({ site }) => this.silent.has(site));
    return (onlyWaits ? this.waiting : this.working).run(coordinator, search);
  }
}
