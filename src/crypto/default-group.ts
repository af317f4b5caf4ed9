import { KERNEL_BASE64 } from './generated/kernel.js';
import { kernelGroup } from './kernel-group.js';

/** The group that the protocol runs on. Each thread has its own instance of the kernel. */
export const group = kernelGroup(
  new WebAssembly.Instance(new WebAssembly.Module(Buffer.from(KERNEL_BASE64, 'base64'))),
);
