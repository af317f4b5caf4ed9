import type { Command } from 'commander';

/** A command's code loads only when it runs, so that `--help` answers at once. */
export function lazily<Options>(load: () => Promise<{ run(options: Options, operands: string[]): Promise<void> }>) {
  return async function (this: Command): Promise<void> {
    await (await load()).run(this.opts() as Options, this.args);
  };
}
