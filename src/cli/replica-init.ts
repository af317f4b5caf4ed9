import { type ReplicaSetup, setUpReplica } from '../../cluster/operator/member-setup.js';
import { setupAdvice } from '../../cluster/operator/setup-advice.js';

export async function run(options: ReplicaSetup): Promise<void> {
  console.log(setupAdvice(options.dir, setUpReplica(options)));
}
