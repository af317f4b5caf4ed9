import type { Logger } from 'pino';
import { Counter, collectDefaultMetrics, Registry } from 'prom-client';
import type { SiteConfig } from '../config.js';
import { type SiteParts, startSite } from '../site.js';
import type { SidecarConfig } from './config.js';
import { type Sidecar, startSidecar } from './server.js';
import { Webhook } from './webhook.js';

/** A site with its sidecar and metrics. Closing it answers the requests under way, and then closes the site. */
export async function serveSite(
  config: SiteConfig,
  section: SidecarConfig,
  log: Logger,
  droppedLines = () => 0,
): Promise<Sidecar> {
  const metrics = new Registry();
  collectDefaultMetrics({ register: metrics });
  new Counter({
    name: 'unalike_sidecar_dropped_log_lines_total',
    help: 'Log lines that could not be written.',
    registers: [metrics],
    collect() {
      this.reset();
      this.inc(droppedLines());
    },
  });
  const { webhook } = section;
  const attach = webhook && ((parts: SiteParts) => new Webhook(webhook, parts));
  const site = await startSite(config, { logger: () => log, metrics, attach });
  try {
    const sidecar = await startSidecar({ site, name: config.name, timeoutMs: config.timeoutMs }, section, {
      log,
      metrics,
    });
    return { url: sidecar.url, close: () => sidecar.close().finally(() => site.close()) };
  } catch (error) {
    await site.close();
    throw error;
  }
}
