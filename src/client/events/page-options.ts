import { UnalikeError } from '../../runtime/errors.js';
import type { PageOptions } from '../api.js';

export const DEFAULT_PAGE = 100;
export const MAX_PAGE = 1000;
export const MAX_CURSOR_LENGTH = 128;

export function checkPageOptions(options: PageOptions | undefined): { after: string | undefined; limit: number } {
  if (options != null && typeof options !== 'object') {
    throw new UnalikeError('invalid-argument', 'Pass the cursor as { after }.');
  }
  const [after, limit] = [options?.after ?? undefined, options?.limit ?? DEFAULT_PAGE];
  if (after !== undefined && !(typeof after === 'string' && after.length <= MAX_CURSOR_LENGTH)) {
    throw new UnalikeError('invalid-argument', 'Pass as `after` the `next` of an earlier page, unchanged.');
  }
  if (!Number.isInteger(limit) || limit < 1 || limit > MAX_PAGE) {
    throw new UnalikeError('invalid-argument', `limit must be a whole number from 1 to ${MAX_PAGE}.`);
  }
  return { after, limit };
}
