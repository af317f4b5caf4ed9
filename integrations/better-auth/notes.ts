/** What the plugin remembers, in Better Auth's `verification` table, so that it needs none of its own. */
import type { AuthContext } from 'better-auth';
import { fingerprintOf } from './cookies.js';

/** MySQL's timestamps end in 2038. */
const FAR_AHEAD = Date.UTC(2038, 0);
const YEAR_MS = 365 * 86_400_000;

export const noteLifetime = () => new Date(Math.max(FAR_AHEAD, Date.now() + YEAR_MS));

/** With these settings there is no such table, and a note lasts only until the cache is flushed. */
export const isOnlyCached = ({ options }: AuthContext) =>
  Boolean(options.secondaryStorage) && !options.verification?.storeInDatabase;

export class Note {
  constructor(
    private readonly context: AuthContext,
    private readonly kind: string,
    private readonly subject: string,
  ) {}

  async read(): Promise<string | undefined> {
    return (await this.context.internalAdapter.findVerificationValue(await this.identifier()))?.value;
  }

  async write(value: string, expiresAt = noteLifetime()): Promise<void> {
    const { internalAdapter } = this.context;
    const identifier = await this.identifier();
    if (await this.read()) await internalAdapter.updateVerificationByIdentifier(identifier, { value, expiresAt });
    else await internalAdapter.createVerificationValue({ identifier, value, expiresAt });
  }

  async erase(): Promise<void> {
    await this.context.internalAdapter.deleteVerificationByIdentifier(await this.identifier());
  }

  private async identifier(): Promise<string> {
    return `unalike-${this.kind}:${await fingerprintOf(this.subject)}`;
  }
}
