import 'reflect-metadata';
import { KeyObject, webcrypto } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { SubjectAlternativeNameExtension, X509CertificateGenerator } from '@peculiar/x509';

/** Writes a self-signed certificate for 127.0.0.1, and its key, into `dir`. */
export async function writeCertificate(dir: string, days = 90) {
  const algorithm = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
  const keys = await webcrypto.subtle.generateKey(algorithm, true, ['sign', 'verify']);
  const made = await X509CertificateGenerator.createSelfSigned(
    {
      name: 'CN=loopback',
      notBefore: new Date(Date.now() - 86_400_000),
      notAfter: new Date(Date.now() + (days + 0.5) * 86_400_000),
      signingAlgorithm: algorithm,
      keys,
      extensions: [new SubjectAlternativeNameExtension([{ type: 'ip', value: '127.0.0.1' }])],
    },
    webcrypto,
  );
  const pem = {
    cert: made.toString('pem'),
    key: KeyObject.from(keys.privateKey).export({ format: 'pem', type: 'pkcs8' }),
  };
  const files = { certificate: join(dir, 'certificate.pem'), key: join(dir, 'key.pem') };
  writeFileSync(files.certificate, pem.cert);
  writeFileSync(files.key, pem.key);
  return { pem, files };
}
