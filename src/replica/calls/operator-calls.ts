import type { CallHandlers, Link } from '../../net/link.js';
import type { SiteStatus, StatusReply } from '../../protocol/generated/messages.js';
import { UnalikeError } from '../../runtime/errors.js';
import { crowdedChecks, omissions, suspensions } from '../directory/tables.js';
import { BackupReader } from '../ordering/backup-reader.js';
import type { ReplicaParts } from '../replica-parts.js';

const MINUTE_MS = 60_000;

/** It leaves out all that it knows of single sites, which only replicas are told. */
async function statusOf({ ordering, directory, keys, evidenceStore }: ReplicaParts): Promise<StatusReply> {
  await ordering.tryDisk();
  const { trouble, ...status } = ordering.status();
  return {
    ...status,
    trouble: trouble?.message ?? '',
    troubleKind: trouble?.kind ?? '',
    epoch: directory.consortium.current.epoch,
    keyReady: keys.ready,
    evidence: evidenceStore.count,
    time: Date.now(),
    suspendedSites: suspensions.get(directory.state)?.sites ?? [],
    connectedSites: [],
    crowded: 0,
    coarse: false,
    sites: [],
  };
}

/**
 * A replica's status as sites see it. A member that watched the log advance could tell an audit from a check, by the
 * burst of operations before a check. So it sees a position that moves only on the minute.
 */
export function statusForSites(parts: ReplicaParts): () => Promise<StatusReply> {
  let position = { executed: 0, checkpoint: 0 };
  const sample = () => {
    const { executed, checkpoint } = parts.ordering.status();
    position = { executed, checkpoint };
    if (!parts.draining.aborted) setTimeout(sample, MINUTE_MS - (Date.now() % MINUTE_MS)).unref();
  };
  sample();
  return async () => ({ ...(await statusOf(parts)), ...position, coarse: true });
}

export function connectedSites({ directory, sites }: Pick<ReplicaParts, 'directory' | 'sites'>): string[] {
  return directory.consortium.current.sites.filter(({ key }) => sites.of(key).length > 0).map(({ name }) => name);
}

export function siteStatuses({ directory, sites }: Pick<ReplicaParts, 'directory' | 'sites'>): SiteStatus[] {
  return directory.consortium.current.sites.map(({ name, key }) => ({
    name,
    awaySince: sites.awaySince(key) ?? 0,
    omissions: omissions.get(directory.state, name)?.lists ?? 0,
  }));
}

/** What a replica does for commands that hold a replica's key. Work is done only for its own operator. */
export function operatorCalls(parts: ReplicaParts): CallHandlers {
  const { identity, auditor, evidenceStore, ordering } = parts;
  const backups = new BackupReader(() => ordering.backup());
  const checkOwn = (link: Link) => {
    if (!link.peerKey.equals(identity.publicKey))
      throw new UnalikeError('unauthorized', "Only this replica's operator may ask that.");
  };
  const checkCurrent = (link: Link) => {
    if (parts.directory.consortium.current.member(link.peerKey)?.role !== 'replica') checkOwn(link);
  };
  return {
    async status(_call, link) {
      checkCurrent(link);
      const crowded = crowdedChecks.get(parts.directory.state)?.lists ?? 0;
      return { ...(await statusOf(parts)), crowded, connectedSites: connectedSites(parts), sites: siteStatuses(parts) };
    },

    backup({ offset }, link) {
      checkOwn(link);
      return backups.read(link, offset);
    },

    async evidence({ offset }, link) {
      checkCurrent(link);
      return { evidence: await evidenceStore.page(offset) };
    },

    audit({ account }, link) {
      checkOwn(link);
      if (account.length !== 0 && account.length !== 32)
        throw new UnalikeError('invalid-account', "An account's key is 32 bytes.");
      return auditor.audit(account.length > 0 ? account : undefined);
    },
  };
}
