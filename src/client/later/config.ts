import { z } from 'zod';

export interface ChecksConfig {
  readonly offer: boolean;
  readonly offerAgainDays: number;
  readonly freshDays: number;
}

const days = z.number().min(0).max(36_500);

/** The `[checks]` section of site.toml, which may be left out. */
export const checksConfigSchema = z
  .strictObject({ offer: z.boolean().default(true), offer_again_days: days.default(30), fresh_days: days.default(365) })
  .transform(
    ({ offer, offer_again_days, fresh_days }): ChecksConfig => ({
      offer,
      offerAgainDays: offer_again_days,
      freshDays: fresh_days,
    }),
  )
  .prefault({});
