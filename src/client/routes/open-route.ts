import { isUnlisted } from '../../protocol/roster.js';
import type { SiteConfig } from '../config.js';
import { DirectRoute } from './direct-route.js';
import type { Route, RouteOptions } from './route.js';

/** The way of reaching the directory that the config asks for. Tor's code is loaded only where it is used. */
export async function routeFor({ tor, consortium, identity }: SiteConfig): Promise<(options: RouteOptions) => Route> {
  if (!tor) return (options) => new DirectRoute(options);
  const { control } = tor;
  if (control && !isUnlisted(consortium.current, identity.publicKey)) {
    const { OnionRoute } = await import('./onion-route.js');
    return (options) => new OnionRoute(options, { ...tor, control });
  }
  const { UnlistedTorRoute } = await import('./unlisted-tor-route.js');
  return (options) => new UnlistedTorRoute(options, tor.socks);
}
