import { isUnlisted } from '../../protocol/roster.js';
import { namedKey } from '../../protocol/site-keys.js';
import { UnalikeError } from '../../runtime/errors.js';
import type { SiteConfig } from '../config.js';
import { DirectRoute } from './direct-route.js';
import type { Route, RouteOptions } from './route.js';

/** The way of reaching the directory that the config asks for. Tor's code is loaded only where it is used. */
export async function routeFor({
  tor,
  consortium,
  identity,
  oldKeys,
}: SiteConfig): Promise<(options: RouteOptions) => Route> {
  if (!tor) return (options) => new DirectRoute(options);
  const { control } = tor;
  if (control && !isUnlisted(consortium.current, namedKey(consortium.current, { identity, oldKeys }).publicKey)) {
    if (oldKeys.length > 0) {
      const cause = "each account's onion address follows from the key, and no roster says which key counts";
      throw new UnalikeError('invalid-config', `A site in onion mode cannot have old_keys: ${cause}.`);
    }
    const { OnionRoute } = await import('./onion-route.js');
    return (options) => new OnionRoute(options, { ...tor, control });
  }
  const { UnlistedTorRoute } = await import('./unlisted-tor-route.js');
  return (options) => new UnlistedTorRoute(options, tor.socks);
}
