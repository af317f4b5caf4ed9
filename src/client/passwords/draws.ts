import { createCipheriv } from 'node:crypto';

const BLOCK = Buffer.alloc(768);

/** Random choices that a 32-byte secret seed fixes. */
export interface Draws {
  /** Uniform in 0 … bound − 1, to within 2⁻³⁰ for the bounds used here. */
  below(bound: number): number;
  pick(choices: string | readonly string[]): string;
}

export function seededDraws(seed: Uint8Array): Draws {
  const stream = createCipheriv('aes-256-ctr', seed, Buffer.alloc(16));
  let block = Buffer.of();
  let at = 0;
  const below = (bound: number) => {
    if (at === block.length) [block, at] = [stream.update(BLOCK), 0];
    at += 6;
    return block.readUIntBE(at - 6, 6) % bound;
  };
  return { below, pick: (choices) => choices[below(choices.length)] ?? '' };
}
