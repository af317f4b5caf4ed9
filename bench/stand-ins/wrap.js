/** Wraps a built release, in this process: its curve work goes to the stand-ins, and what it does is counted. */
import crypto from 'node:crypto';
import { createRequire, syncBuiltinESMExports } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';

export const counts = { frames: 0, envelopes: 0, signatures: 0, verifications: 0, syncs: 0, threadHops: 0 };

const counted = (what, real) =>
  function (...parameters) {
    counts[what]++;
    return real.apply(this, parameters);
  };

/** `main` is the path of the release's command. */
export async function wrapRelease(main) {
  const built = (path) => new URL(`../${path}.js`, pathToFileURL(main)).href;
  const require = createRequire(main);
  const { Piscina } = require('piscina');
  const { run } = Piscina.prototype;
  const [worker, filename] = [built('curve-pool/worker'), fileURLToPath(new URL('worker.js', import.meta.url))];
  Piscina.prototype.run = counted('threadHops', function (task) {
    return run.call(this, { ...task, worker }, { filename });
  });

  const { Link } = await import(built('net/link'));
  Link.prototype.receive = counted('frames', Link.prototype.receive);
  Link.prototype.send = counted('envelopes', Link.prototype.send);
  const { Journal } = await import(built('replica/consensus/journal'));
  Journal.prototype.written = counted('syncs', Journal.prototype.written);
  const { SignerTables } = await import(built('crypto/signer-tables'));
  const { build } = SignerTables.prototype;
  SignerTables.prototype.build = function (key) {
    const table = build.call(this, key);
    return table && counted('verifications', table);
  };
  crypto.sign = counted('signatures', crypto.sign);
  crypto.verify = counted('verifications', crypto.verify);
  syncBuiltinESMExports();
}
