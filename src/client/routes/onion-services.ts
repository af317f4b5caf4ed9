import { ONION_PORT } from '../../net/tor.js';
import type { Endpoint } from '../../protocol/address.js';
import { hasCode, UnalikeError } from '../../runtime/errors.js';
import { pause, sharedController } from '../../runtime/waiting.js';
import type { OnionKey } from './onion-key.js';
import { TorControl } from './tor-control.js';

const RECONNECT_MS = 2000;
/** A service needs many circuits to start. Tor that is given very many at once leaves some unpublished. */
export const SERVICES_AT_ONCE = 10;
const PACE_MS = 750;
const UNUSED_PORT = 1;

interface Service {
  readonly key: OnionKey;
  /** On loopback. */
  readonly port: number;
  /** The connection on which it was last added, and how that went. */
  added?: { readonly control: TorControl; readonly done: Promise<void> };
}

/** Keeps a set of onion services registered with Tor, also across Tor's restarts. */
export class OnionServices {
  /** Why the services are not all registered, while that is so. */
  trouble: string | undefined;
  private readonly services = new Map<string, Service>();
  private readonly stop = sharedController();
  private current: { readonly control: TorControl; readonly ready: Promise<void> } | undefined;

  constructor(
    private readonly tor: { readonly control: Endpoint; readonly password?: string },
    private readonly onFailure: (error: unknown) => void,
  ) {}

  /** If this rejects, the service is still added once Tor is back. */
  async add(key: OnionKey, port: number): Promise<void> {
    await this.register(this.enlist(key, port), await this.connection());
  }

  /**
   * Tor lets one connection have an address, so holding this one keeps out a second instance, also of a site that has
   * no account yet. Nothing listens behind it.
   */
  async refuseSecondInstance(key: OnionKey): Promise<void> {
    const hold = () => this.add(key, UNUSED_PORT);
    // Tor may not yet have noticed that an instance has just stopped.
    const holdLater = () => pause(RECONNECT_MS, this.stop.signal).then(hold);
    await hold()
      .catch((error: unknown) => (hasCode(error, 'invalid-config') ? holdLater() : undefined))
      .catch((error: unknown) => (hasCode(error, 'invalid-config') ? Promise.reject(error) : undefined));
  }

  /** Leaves the service to `keep`, which must not have started yet. */
  addInTurn(key: OnionKey, port: number): void {
    this.enlist(key, port);
  }

  async delete(host: string): Promise<void> {
    const added = this.services.get(host)?.added;
    this.services.delete(host);
    // If that connection is gone, so is the service.
    await added?.control.command(`DEL_ONION ${host.replace('.onion', '')}`).catch(() => {});
  }

  /** Runs until `close`. */
  async keep(): Promise<void> {
    for (let failing = false; !this.stop.signal.aborted; await pause(RECONNECT_MS, this.stop.signal).catch(() => {})) {
      try {
        const control = await this.connection();
        let count = 0;
        for (const service of this.services.values()) {
          if (++count > SERVICES_AT_ONCE && service.added?.control !== control) await pause(PACE_MS, this.stop.signal);
          if (this.services.get(service.key.host) === service) await this.register(service, control);
        }
        [failing, this.trouble] = [false, undefined];
        await control.closed;
      } catch (error) {
        if (!failing && !this.stop.signal.aborted) this.onFailure(error);
        [failing, this.trouble] = [true, (error as Error).message];
      }
    }
  }

  close(): void {
    this.stop.abort();
    this.current?.control.close();
  }

  private enlist(key: OnionKey, port: number): Service {
    const service = this.services.get(key.host) ?? { key, port };
    this.services.set(key.host, service);
    return service;
  }

  private async connection(): Promise<TorControl> {
    if (this.stop.signal.aborted) throw new UnalikeError('closed', 'The site is closed.');
    if (!this.current) {
      const control = new TorControl(this.tor.control);
      this.current = { control, ready: control.authenticate(this.tor.password) };
      this.current.ready.catch(() => control.close());
      void control.closed.then(() => {
        this.current = undefined;
      });
    }
    const { control, ready } = this.current;
    await ready;
    return control;
  }

  private register(service: Service, control: TorControl): Promise<void> {
    if (service.added?.control === control) return service.added.done;
    const { key, port } = service;
    const done = control.command(`ADD_ONION ${key.blob} Port=${ONION_PORT},127.0.0.1:${port}`).then((reply) => {
      if (reply.includes(`ServiceID=${key.host.replace('.onion', '')}`)) return;
      throw new UnalikeError('unavailable', 'Tor made another onion address of a key than this site did.');
    });
    service.added = { control, done };
    done.catch(() => {
      if (service.added?.done === done) service.added = undefined;
    });
    return done;
  }
}
