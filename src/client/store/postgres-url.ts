import pg from 'pg';
import { UnalikeError } from '../../runtime/errors.js';

function faultIn(url: string): string | undefined {
  const hosts = /^postgres(?:ql)?:\/\/(?:[^/?#]*@)?([^/?#]*)/.exec(url)?.[1];
  if (hosts === undefined) return 'must start with postgres:// or postgresql://';
  const several =
    'names more than one host, and the driver takes only one. Give a name or a proxy that follows the primary';
  if (hosts.includes(',')) return several;
  try {
    return new pg.Client({ connectionString: url }).host.includes(',') ? several : undefined;
  } catch (error) {
    const { code, syscall, path } = error as NodeJS.ErrnoException;
    if (syscall && path) return `names the file ${path}, which cannot be read (${code})`;
    return 'is not a valid URL. Check its port, and write a "/", "?", "#" or "%" in the password as %2F, %3F, %23 or %25';
  }
}

/** The driver says only "Invalid URL". No message here quotes the URL, which holds a password. */
export function checkPostgresUrl(url: string): void {
  const fault = faultIn(url);
  if (fault) throw new UnalikeError('invalid-config', `store.url ${fault}.`);
}
