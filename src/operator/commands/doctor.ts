import { canonicalAccount } from '../../protocol/account.js';
import { UnalikeError } from '../../runtime/errors.js';
import { loadAnyConfig } from '../any-config.js';
import { examine, findingsTable } from '../doctor.js';

export async function doctor(options: { config: string; mail?: string }): Promise<void> {
  const config = loadAnyConfig(options.config);
  const to = options.mail?.trim();
  if (to !== undefined) {
    if (config.role === 'site')
      throw new UnalikeError('invalid-argument', "--mail needs a replica's config: a site sends no mail.");
    canonicalAccount(to);
  }
  const findings = await examine(config);
  if (to !== undefined && config.role === 'replica') {
    const { checkMailRelay } = await import('../../replica/consent/diagnosis.js');
    findings.push({ subject: 'test mail', ...(await checkMailRelay(config.consent, to)) });
  }
  console.log(findingsTable(findings));
  if (findings.some(({ ok }) => !ok)) process.exitCode = 1;
}
