import { spawnSync } from 'node:child_process';
import { z } from 'zod';
import { UnalikeError } from '../runtime/errors.js';
import { pathSchema, reading } from './config-values.js';
import { decodeText, fileError, readBoundedFile } from './text-file.js';

export const MAX_SECRET_BYTES = 64 * 1024;
const COMMAND_TIMEOUT_MS = 30_000;
const SECRET_FORM = 'a secret is written { file = "PATH" }, { env = "NAME" } or { command = ["program", "argument"] }';

export interface Secret {
  /** Without the white space around it, and never empty. */
  readonly text: string;
  /** What a message calls the place that it came from. */
  readonly source: string;
  readonly file?: string;
}

/** No failure repeats the command's arguments or output, since either may hold a secret. */
export function commandOutput(command: readonly string[], folder: string, timeoutMs = COMMAND_TIMEOUT_MS): Buffer {
  const [program = '', ...args] = command;
  const { error, status, signal, stdout } = spawnSync(program, args, {
    cwd: folder,
    stdio: ['ignore', 'pipe', 'ignore'],
    timeout: timeoutMs,
    killSignal: 'SIGKILL',
    maxBuffer: MAX_SECRET_BYTES,
    windowsHide: true,
  });
  if (!error && status === 0) return stdout;
  const causes: Readonly<Record<string, string>> = {
    ENOENT: 'there is no such program; no shell runs it, so give the program and each argument as separate strings',
    ETIMEDOUT: `it did not finish within ${timeoutMs / 1000} s`,
    ENOBUFS: `its output is over the limit of ${MAX_SECRET_BYTES} bytes`,
  };
  const code = (error as NodeJS.ErrnoException | undefined)?.code;
  const ending = `it ended with ${signal ?? `exit code ${status}`}; run it yourself to see why`;
  throw fileError(commandName(command), code ? (causes[code] ?? `it cannot be run (${code})`) : ending);
}

/** A whole command line may have been written as the program. */
const commandName = ([program = '']: readonly string[]) => `the command ${program.split(' ', 1).join()}`;

function secretOf(source: string, bytes: Buffer, whenEmpty: string): Secret {
  const text = decodeText(source, bytes).trim();
  if (!text) throw fileError(source, whenEmpty);
  return { text, source };
}

/** A secret from a file, the environment or a command, with where it came from. */
export function sourcedSecretSchema(folder: string) {
  const word = z.string().regex(/^[^\0]*$/, 'it must be text');
  const sources = { file: pathSchema(folder), env: z.string().min(1), command: z.tuple([word.min(1)], word) };
  return z
    .strictObject(sources, SECRET_FORM)
    .partial()
    .refine((given) => Object.keys(given).length === 1, SECRET_FORM)
    .transform(
      reading(({ file, env = '', command }): Secret => {
        if (file) return { ...secretOf(file, readBoundedFile(file, MAX_SECRET_BYTES), 'it is empty'), file };
        if (command) return secretOf(commandName(command), commandOutput(command, folder), 'it printed nothing');
        const source = `the environment variable ${env}`;
        if (process.env[env] === undefined) throw new UnalikeError('invalid-config', `${source} is not set`);
        return secretOf(source, Buffer.from(process.env[env]), 'it is empty');
      }),
    );
}

export function secretSchema(folder: string) {
  return sourcedSecretSchema(folder).transform(({ text }) => text);
}
