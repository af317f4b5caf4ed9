import { UnalikeError } from '../../src/runtime/errors.js';

const FIRST_WAIT_MS = 2000;
/** Enough to notice a site that has recovered, and too little for a person to notice. */
const WHILE_DOWN_MS = 50;

/** Bounds how long requests wait for the site: once for a short while, and then hardly at all until it answers again. */
export class Patience {
  private isDown = false;

  /** Rejects with `unavailable` when the wait is over. The work goes on. */
  async within<T>(work: Promise<T>): Promise<T> {
    let timer: ReturnType<typeof setTimeout> | undefined;
    const late = new Promise<never>((_, reject) => {
      const giveUp = () => {
        this.isDown = true;
        reject(new UnalikeError('unavailable', 'The site is slow to answer.'));
      };
      timer = setTimeout(giveUp, this.isDown ? WHILE_DOWN_MS : FIRST_WAIT_MS);
    });
    const answered = work.then((value) => {
      this.isDown = false;
      return value;
    });
    return Promise.race([answered, late]).finally(() => clearTimeout(timer));
  }

  /** For work whose outcome is somebody else's business. */
  async briefly(work: Promise<unknown>): Promise<void> {
    await this.within(work).catch(() => {});
  }
}
