const PLAIN: Readonly<Record<string, string>> = {
  '0': 'o',
  '1': 'i',
  '3': 'e',
  '4': 'a',
  '5': 's',
  '7': 't',
  '@': 'a',
  $: 's',
};

/** Every leet character as its letter, wherever it stands. The length stays. */
export function readAsLetters(text: string): string {
  return text.replace(/[013457@$]/g, (character) => PLAIN[character] ?? character);
}

/** Undoes leet inside words, and leaves numbers alone: p@55w0rd1 becomes password1, and pine42cone stays. */
export function withoutLeet(password: string): string {
  return password.replace(/(?<=[a-z])[013457@$]{1,2}(?=[a-z])|(?<![a-z0-9])[0@$](?=[a-z]{2})/g, readAsLetters);
}

/** `swaps` holds pairs of a letter and what stands for it, as in "a@o0". */
export function withLeet(text: string, swaps: string): string {
  let result = text;
  for (let at = 0; at < swaps.length; at += 2) result = result.split(swaps.charAt(at)).join(swaps.charAt(at + 1));
  return result;
}
