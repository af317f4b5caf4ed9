import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileError } from '../../src/files/text-file.js';
import { replaceFile } from '../../src/files/write-file.js';
import { type ClusterLayout, layoutOf, readClusterFile, writeClusterFile } from './cluster-file.js';
import { freeAddress } from './cluster-layout.js';

/**
 * Moves each replica to a port of its own, so that a relay can take its address, or moves it back. The move is in the
 * replica's config, so a replica that is started by hand is at the same distance.
 */
export async function placeReplicas(dir: string, relayed: boolean): Promise<ClusterLayout> {
  const file = readClusterFile(dir);
  for (const replica of file.replicas) {
    if (!relayed && !replica.listen) continue;
    // cluster.json names the port for as long as the config may, so a crash in between is mended by the next start.
    replica.listen ??= await freeAddress();
    writeClusterFile(dir, file);
    const config = resolve(dir, replica.config);
    const [from, to] = relayed ? [replica.address, replica.listen] : [replica.listen, replica.address];
    const text = readFileSync(config, 'utf8').replace(`listen = "${from}"`, `listen = "${to}"`);
    if (!text.includes(`listen = "${to}"`)) throw fileError(config, `it must have the line: listen = "${from}"`);
    replaceFile(config, text);
    if (!relayed) replica.listen = undefined;
    writeClusterFile(dir, file);
  }
  return layoutOf(dir, file);
}
