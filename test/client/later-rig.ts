import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { mailNames, postToLink, readMail } from '../../cluster/local/mail-reader.js';
import { PATIENTLY } from '../ops/command-line.js';

export async function mailsTo(folder, address) {
  const names = (await mailNames(folder)).filter((name) =>
    readFileSync(join(folder, name), 'latin1').includes(`To: ${address}`),
  );
  return Promise.all(names.map((name) => readMail(folder, name)));
}

/** Sends the form to the links in the address's newest two mails, once `count` have come. */
export async function answerMails(folder, address, form, count = 2) {
  await expect.poll(async () => (await mailsTo(folder, address)).length, PATIENTLY).toBeGreaterThanOrEqual(count);
  for (const { link } of (await mailsTo(folder, address)).slice(-2)) await (await postToLink(link, form)).arrayBuffer();
}

/** The later check, once it shows its code. */
export async function asking(site, email, options = undefined) {
  await expect.poll(() => site.lastCheck(email, options), PATIENTLY).toHaveProperty('code');
  return site.lastCheck(email, options);
}

/** A check's state and verdict, without its times and counts. */
export const gist = ({ state, verdict }) => ({ state, verdict });

export const reaches = (site, email, check, options = undefined) =>
  expect.poll(async () => gist(await site.lastCheck(email, options)), PATIENTLY).toEqual(check);
