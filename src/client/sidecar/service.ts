import type { Logger } from 'pino';
import { Counter, collectDefaultMetrics, Registry } from 'prom-client';
import type { Site } from '../api.js';
import type { SiteConfig } from '../config.js';
import { startSite } from '../site.js';
import type { SidecarConfig } from './config.js';
import { type Sidecar, startSidecar } from './server.js';

/** A site with its sidecar and metrics. Closing it answers the requests under way, and then closes the site. */
export async function serveSite(config: SiteConfig, section: SidecarConfig, log: Logger): Promise<Sidecar> {
  const metrics = new Registry();
  collectDefaultMetrics({ register: metrics });
  const honey = new Counter({
    name: 'unalike_site_honey_logins_total',
    help: 'Logins that used a honey password.',
    registers: [metrics],
  });
  const opened = await startSite(config, { log, metrics });
  const site: Site = {
    ...opened,
    async isHoney(email, attempt, options) {
      const found = await opened.isHoney(email, attempt, options);
      if (found) honey.inc();
      return found;
    },
  };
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
