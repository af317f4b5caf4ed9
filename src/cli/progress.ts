const PROGRESS_MS = 1000;

/** Writes a line to standard error at most once a second. */
export function progressLines(): (text: string) => void {
  let last = Date.now();
  return (text) => {
    if (Date.now() - last < PROGRESS_MS) return;
    last = Date.now();
    console.error(text);
  };
}
