/** Which members did not answer when this replica last asked them. It is this replica's own knowledge, for operators. */
export class Absences {
  private readonly away = new Map<string, { readonly since: number; readonly wasConnected: boolean }>();

  answered(site: string): void {
    this.away.delete(site);
  }

  missed(site: string, wasConnected: boolean): void {
    this.away.set(site, { since: this.since(site) ?? Date.now(), wasConnected });
  }

  /** A member that was missed for want of a link is back. One that was connected and silent must answer first. */
  connected(site: string): void {
    if (this.away.get(site)?.wasConnected === false) this.away.delete(site);
  }

  since(site: string): number | undefined {
    return this.away.get(site)?.since;
  }
}
