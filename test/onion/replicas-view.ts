import { TLSSocket } from 'node:tls';
import { vi } from 'vitest';
import { Link } from '../../src/net/link.js';
import { certifiedKey } from '../../src/net/tls-identity.js';
import { decode } from '../../src/protocol/codec.js';

const NESTED = { body: 'RequestBody', operation: 'Operation' };

function* leaves(value, path) {
  const name = path.at(-1);
  if (Buffer.isBuffer(value) && NESTED[name]) yield* leaves(decode(NESTED[name], value), path);
  else if (Buffer.isBuffer(value)) yield value.toString('hex');
  else if (typeof value === 'string') yield value;
  // An envelope's id only counts the calls on its link.
  else if (typeof value !== 'object') yield name === 'id' ? '' : `${name}=${value}`;
  else for (const [key, inner] of Object.entries(value ?? {})) yield* leaves(inner, [...path, key]);
}

/** Every value that replicas in this process get from sites while `story` runs: certificates, keys and each field. */
export async function seenByReplicas(roster, story, directKeys = [], among = (_key) => true): Promise<Set<string>> {
  const seen = new Set<string>();
  const fromSite = (key) => key && roster.member(key)?.role !== 'replica' && among(key);
  const { read } = Link.prototype;
  const { getPeerCertificate } = TLSSocket.prototype;
  const spies = [
    vi.spyOn(Link.prototype, 'read').mockImplementation(function (frame) {
      // A direct site keeps comparing its entries, during any site's story.
      const isDirect = directKeys.some((key) => key.equals(this.peerKey));
      // Idle links of earlier stories still send pings and pongs, which hold only a random number.
      const envelopes = fromSite(this.peerKey)
        ? decode('OpenRequest', frame).envelopes.filter(
            ({ kind, call, ping, pong }) => kind && !ping && !pong && !(isDirect && call?.entries),
          )
        : [];
      if (envelopes.length > 0) for (const leaf of leaves({ key: this.peerKey, envelopes }, [])) seen.add(leaf);
      return read.call(this, frame);
    }),
    vi.spyOn(TLSSocket.prototype, 'getPeerCertificate').mockImplementation(function (...given) {
      const certificate = getPeerCertificate.apply(this, given);
      if (fromSite(certifiedKey(certificate?.raw))) {
        const handshake = { certificate, cipher: this.getCipher(), name: this.servername, protocol: this.alpnProtocol };
        for (const leaf of leaves(handshake, [])) seen.add(leaf);
      }
      return certificate;
    }),
  ];
  try {
    await story();
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
  return seen;
}
