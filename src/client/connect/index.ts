// `unalike/connect`. Nothing that it imports may need Node or another package, so that any bundler and host can take it.

export { type ErrorCode, UnalikeError } from '../../runtime/errors.js';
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
  PageOptions,
  Report,
  Site,
  SiteEvent,
  UserOptions,
  Verdict,
} from '../api.js';
export { connectSite } from './remote-site.js';
