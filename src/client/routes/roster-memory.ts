import { hash } from '../../crypto/hash.js';
import { decode, encode } from '../../protocol/codec.js';
import type { Consortium } from '../../protocol/consortium.js';
import { extendConsortium } from '../../protocol/consortium.js';
import { FOR_EVER } from '../store/store.js';

/** The site's store, which its instances share. */
export interface Memory {
  remember(id: Buffer, value: Buffer, expiresAt: number): Promise<void>;
  recall(id: Buffer): Promise<Buffer | undefined>;
}

const noteOf = (consortium: Consortium, epoch: number) => hash('handover-note', consortium.id, epoch);

/** The chain with the epochs that this site followed earlier. Without them a restart would trust retired keys again. */
export async function recallRosters(memory: Memory, known: Consortium): Promise<Consortium> {
  for (let consortium = known; ; ) {
    const bytes = await memory.recall(noteOf(consortium, consortium.current.epoch + 1));
    const handover = bytes && decode('Handover', bytes);
    if (!handover) return consortium;
    consortium = extendConsortium(consortium, handover);
  }
}

export async function rememberRosters(memory: Memory, consortium: Consortium, after: number): Promise<void> {
  for (const [index, handover] of consortium.handovers.entries()) {
    if (index >= after) await memory.remember(noteOf(consortium, index + 1), encode('Handover', handover), FOR_EVER);
  }
}
