import { domainToASCII } from 'node:url';
import { dkimVerify } from 'mailauth/lib/dkim/verify.js';
import type { Field } from './mail-header.js';
import type { Claim } from './sent-mail-claim.js';

/** Of the sender's domain; others cost nothing. */
export const MAX_SIGNATURES = 4;
// RFC 8301.
const MIN_RSA_BITS = 1024;
const ALGORITHMS = ['rsa-sha256', 'ed25519-sha256'];
const MUST_COVER = ['from', 'to', 'subject'];

export type LookUpTxt = (name: string) => Promise<string[][]>;

export type SignatureFault =
  'unsigned' | 'foreign-signature' | 'partly-signed' | 'weak-signature' | 'bad-signature' | 'dns-failure';

/** The part of mailauth's result that we read. Its own declarations leave most of it out. */
interface Verified {
  signingDomain?: string;
  algo?: string;
  canonBodyLengthLimited?: boolean;
  signingHeaders?: { keys: string };
  rr?: string;
  status: { result: string };
}

interface Signature {
  readonly domain: string;
  readonly algorithm: string;
  readonly covered: string;
  readonly limitsBody: boolean;
}

function signatureIn({ value }: Field): Signature {
  const pairs = value.toLowerCase().replace(/\s/g, '').split(';');
  const tag = (name: string) => pairs.findLast((pair) => pair.startsWith(`${name}=`))?.slice(name.length + 1);
  return {
    domain: tag('d') ?? '',
    algorithm: tag('a') ?? '',
    covered: tag('h') ?? '',
    limitsBody: tag('l') !== undefined,
  };
}

function signatureVerified(result: Verified): Signature {
  return {
    domain: String(result.signingDomain).toLowerCase(),
    algorithm: String(result.algo).toLowerCase(),
    covered: (result.signingHeaders?.keys ?? '').toLowerCase().replace(/\s/g, ''),
    limitsBody: result.canonBodyLengthLimited !== false,
  };
}

function faultOf(signature: Signature, { sender, account }: Claim): SignatureFault | undefined {
  // The two differ where a provider has several domains for one mailbox.
  const domains = [sender, account].map((address) => domainToASCII(address.slice(address.indexOf('@') + 1)));
  if (!domains.includes(signature.domain)) return 'foreign-signature';
  if (!ALGORITHMS.includes(signature.algorithm)) return 'weak-signature';
  const covered = signature.covered.split(':');
  return signature.limitsBody || !MUST_COVER.every((name) => covered.includes(name)) ? 'partly-signed' : undefined;
}

/** RFC 6376, section 3.6.1: mail under a key flagged as a test counts as unsigned. */
function isTestKey(record = ''): boolean {
  return /(?:^|;)t=(?:[^;]*:)?y(?:[:;]|$)/i.test(record);
}

/** Undefined if the sender's own domain signed the whole mail. */
export async function checkSignature(claim: Claim, lookUp: LookUpTxt): Promise<SignatureFault | undefined> {
  const signatures = claim.fields.filter(({ name }) => name === 'dkim-signature');
  const faults = signatures.map((field) => faultOf(signatureIn(field), claim));
  const candidates = signatures.filter((_, index) => faults[index] === undefined).slice(0, MAX_SIGNATURES);
  if (candidates.length === 0) return faults.find((fault) => fault !== 'foreign-signature') ?? faults[0] ?? 'unsigned';

  // mailauth looks up a key for every signature and ARC seal, and its parser of ARC results follows any property
  // path that the sender writes. So it sees only the signatures that could count.
  const others = claim.fields.filter(({ name }) => name !== 'dkim-signature' && !name.startsWith('arc-'));
  const header = [...candidates, ...others].map(({ source }) => `${source}\r\n`).join('');
  const { results } = await dkimVerify(Buffer.concat([Buffer.from(`${header}\r\n`, 'latin1'), claim.body]), {
    resolver: lookUp,
    minBitLength: MIN_RSA_BITS,
  });
  // What decides is what mailauth verified, in case it read a tag otherwise than we did.
  const eligible = (results as Verified[]).filter((result) => !faultOf(signatureVerified(result), claim));
  if (eligible.some(({ status, rr }) => status.result === 'pass' && !isTestKey(rr))) return undefined;
  if (eligible.some(({ status }) => status.result === 'temperror')) return 'dns-failure';
  return eligible.some(({ status }) => ['policy', 'pass'].includes(status.result)) ? 'weak-signature' : 'bad-signature';
}
