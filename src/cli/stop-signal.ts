const LAST_LINES_MS = 1000;

function abortOn(signals: readonly NodeJS.Signals[]): AbortSignal {
  const controller = new AbortController();
  const stop = () => controller.abort();
  for (const signal of signals) process.on(signal, stop);
  if (process.send) {
    process.once('disconnect', stop);
    process.channel?.unref();
    if (!process.connected) stop();
  }
  return controller.signal;
}

/** For a command in a terminal. It also aborts when a parent that holds a channel to this process is gone. */
export const stopSignal = () => abortOn(['SIGINT', 'SIGTERM', 'SIGHUP']);

/**
 * Likewise for a server, which ignores the signals that log rotation and certificate hooks send. Two of them would end
 * it, and SIGUSR1 would open Node's debugger, and with it the keys, to every user of the machine.
 */
export function serverStopSignal(): AbortSignal {
  for (const signal of ['SIGHUP', 'SIGUSR1', 'SIGUSR2'] as const) process.on(signal, () => {});
  return abortOn(['SIGINT', 'SIGTERM']);
}

/** For a server that has closed. Log lines that nobody reads would keep its process alive. */
export function exitDespiteUnreadLog(): void {
  setTimeout(() => process.stderr.writableLength > 0 && process.exit(), LAST_LINES_MS).unref();
}
