import type { OpenOptions, Site } from './api.js';

export { canonicalAccount } from '../protocol/account.js';
export { type ErrorCode, UnalikeError } from '../runtime/errors.js';
export type {
  AskOptions,
  CheckOptions,
  CheckResult,
  ConnectOptions,
  Consent,
  ConsentOptions,
  ConsentState,
  ConsentStatus,
  EventPage,
  FlaggedPage,
  FlaggedUser,
  Health,
  Inspection,
  LaterCheck,
  LaterOptions,
  LeaveOptions,
  OpenOptions,
  PageOptions,
  Report,
  SimilarContext,
  SimilarPasswords,
  Site,
  SiteEvent,
  SiteLogger,
  UserOptions,
  Verdict,
} from './api.js';

export { connectSite } from './connect/remote-site.js';

/** Opens the site's store in this process, and starts answering queries. */
export async function openSite(options: OpenOptions): Promise<Site> {
  // Loaded only now, so that a user of the sidecar pays for no gRPC, store or curve.
  return (await import('./instance/shared-site.js')).openSharedSite(options);
}
