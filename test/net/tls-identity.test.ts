import { X509Certificate } from 'node:crypto';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { identityFromSeed } from '../../src/crypto/signature.js';
import { certifiedKey, tlsIdentity } from '../../src/net/tls-identity.js';

test('a certificate is signed by its own key, gives that key back, and says nothing else of its maker', () => {
  const holds = fc.property(fc.uint8Array({ minLength: 32, maxLength: 32 }), (seed) => {
    const identity = identityFromSeed(seed);
    const certificate = new X509Certificate(tlsIdentity(identity).cert);
    expect(certificate.verify(certificate.publicKey)).toBe(true);
    expect(certifiedKey(certificate.raw)).toEqual(identity.publicKey);
    const { subject, issuer, serialNumber, validFrom, validTo } = certificate;
    expect([subject, issuer, serialNumber]).toEqual(['CN=unalike', 'CN=unalike', '01']);
    expect([validFrom, validTo]).toEqual(['Jan  1 00:00:00 2000 GMT', 'Dec 31 23:59:59 9999 GMT']);
  });
  fc.assert(holds, { seed: 1, numRuns: 20 });
});
