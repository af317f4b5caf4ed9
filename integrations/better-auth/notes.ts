/** What the plugin remembers, in Better Auth's `verification` table, so that it needs none of its own. */
import type { AuthContext } from 'better-auth';
import { fingerprintOf } from './cookies.js';

export class Note {
  constructor(
    private readonly context: AuthContext,
    private readonly kind: string,
    private readonly subject: string,
  ) {}

  async read(): Promise<string | undefined> {
    return (await this.context.internalAdapter.findVerificationValue(await this.identifier()))?.value;
  }

  async write(value: string, expiresAt: Date): Promise<void> {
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
