import { createPublicKey, type KeyObject, sign, X509Certificate } from 'node:crypto';
import { AsnConvert } from '@peculiar/asn1-schema';
import * as x509 from '@peculiar/asn1-x509';
import type { Identity } from '../crypto/signature.js';

/**
 * Peers are known by key alone, so a certificate is only the wrapper that TLS demands. No chain or date is checked;
 * the handshake proves that the peer holds the key, and each end compares that key with the roster.
 */
export interface TlsIdentity {
  readonly key: string;
  readonly cert: string;
  readonly minVersion: 'TLSv1.3';
  readonly ALPNProtocols: string[];
  readonly rejectUnauthorized: false;
}

const COMMON_NAME = '2.5.4.3';

/** All but the key is the same for every party, so a certificate says nothing of who made it or when. */
function selfSigned(privateKey: KeyObject): X509Certificate {
  const spki = createPublicKey(privateKey).export({ format: 'der', type: 'spki' });
  const subjectPublicKeyInfo = AsnConvert.parse(spki, x509.SubjectPublicKeyInfo);
  const { algorithm } = subjectPublicKeyInfo;
  const value = new x509.AttributeValue({ printableString: 'unalike' });
  const name = new x509.Name([
    new x509.RelativeDistinguishedName([new x509.AttributeTypeAndValue({ type: COMMON_NAME, value })]),
  ]);
  const tbsCertificate = new x509.TBSCertificate({
    version: x509.Version.v3,
    serialNumber: Uint8Array.of(1).buffer,
    signature: algorithm,
    issuer: name,
    validity: new x509.Validity({
      notBefore: new Date('2000-01-01T00:00:00Z'),
      notAfter: new Date('9999-12-31T23:59:59Z'),
    }),
    subject: name,
    subjectPublicKeyInfo,
  });
  const signatureValue = Uint8Array.from(
    sign(null, Buffer.from(AsnConvert.serialize(tbsCertificate)), privateKey),
  ).buffer;
  const certificate = new x509.Certificate({ tbsCertificate, signatureAlgorithm: algorithm, signatureValue });
  return new X509Certificate(Buffer.from(AsnConvert.serialize(certificate)));
}

export function tlsIdentity({ privateKey }: Identity): TlsIdentity {
  return {
    key: privateKey.export({ format: 'pem', type: 'pkcs8' }).toString(),
    cert: selfSigned(privateKey).toString(),
    minVersion: 'TLSv1.3',
    ALPNProtocols: ['h2'],
    rejectUnauthorized: false,
  };
}

/** The Ed25519 key in a peer's certificate; undefined for no certificate or any other kind. */
export function certifiedKey(der: Buffer | undefined): Buffer | undefined {
  if (!der) return undefined;
  try {
    const { publicKey } = new X509Certificate(der);
    if (publicKey.asymmetricKeyType !== 'ed25519') return undefined;
    return publicKey.export({ format: 'der', type: 'spki' }).subarray(-32);
  } catch {
    return undefined;
  }
}
