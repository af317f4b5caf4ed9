import { loadSiteConfig, type SiteConfig } from '../client/config.js';
import { parseTomlFile } from '../files/toml-file.js';
import { loadReplicaConfig, type ReplicaConfig } from '../replica/config.js';

export type AnyConfig = ({ readonly role: 'replica' } & ReplicaConfig) | ({ readonly role: 'site' } & SiteConfig);

/** For the commands that serve replicas and sites alike. */
export function loadAnyConfig(path: string): AnyConfig {
  const tables = parseTomlFile(path);
  const isSite = 'store' in tables || 'sidecar' in tables;
  return isSite ? { role: 'site', ...loadSiteConfig(path) } : { role: 'replica', ...loadReplicaConfig(path) };
}
