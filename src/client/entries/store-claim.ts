import type { DirectoryClient } from '../../net/directory-client.js';
import type { StoreView } from '../../protocol/generated/messages.js';
import type { Roster } from '../../protocol/roster.js';
import { UnalikeError } from '../../runtime/errors.js';
import { withDeadline } from '../../runtime/waiting.js';
import type { Store } from '../store/store.js';

const CLAIM_MS = 3000;

/**
 * A site that every check asks has no entries to compare its store with, and would say "no" for everybody from an empty
 * one. So it registers its store's id in the directory, and answers only once the directory has confirmed that id.
 */
export class StoreClaim {
  private latest: { readonly roster: Roster; readonly view: Promise<StoreView> } | undefined;

  constructor(
    private readonly directory: DirectoryClient,
    private readonly store: Store,
    private readonly closing: AbortSignal,
  ) {}

  /** What the directory says in the present epoch. It is asked again only after a failure, or after `forget`. */
  view(): Promise<StoreView> {
    const roster = this.directory.consortium.current;
    if (this.latest?.roster === roster) return this.latest.view;
    const view = this.claim();
    this.latest = { roster, view };
    view.catch(() => this.latest?.view === view && this.forget());
    return view;
  }

  forget(): void {
    this.latest = undefined;
  }

  private async claim(): Promise<StoreView> {
    const { store, directory, closing } = this;
    const claimStore = { id: store.id, declaredAt: (await store.header()).declaredAt, inUse: !(await store.isEmpty()) };
    const result = await withDeadline(CLAIM_MS, [closing], (signal) => directory.order({ claimStore }, { signal }));
    if (!result.store) throw new UnalikeError('unavailable', 'The directory did not confirm the store.');
    return result.store;
  }
}
