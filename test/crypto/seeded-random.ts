import { createCipheriv, createHash } from 'node:crypto';

/** A source of bytes that the seed fixes: the ChaCha20 stream under its hash. */
export function seededRandom(seed) {
  const stream = createCipheriv('chacha20', createHash('sha256').update(String(seed)).digest(), Buffer.alloc(16));
  return (length) => stream.update(Buffer.alloc(length));
}
