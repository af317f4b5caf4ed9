import { type SiteSetup, setUpSite } from '../../cluster/operator/member-setup.js';
import { setupAdvice } from '../../cluster/operator/setup-advice.js';

export async function run(options: SiteSetup): Promise<void> {
  console.log(setupAdvice(options.dir, setUpSite(options)));
}
