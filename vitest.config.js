import { defineConfig } from 'vitest/config';

/** What `npm test` leaves to other commands. Each is a vitest project of that name. */
const APART = {
  upgrade: ['test/upgrade/**/*.test.ts'],
  long: [
    'test/{hosts,processes,fuzz,simulator/whole-check}/**/*.test.ts',
    'test/ops/{manual,reconfiguration,running,evidence,cluster-up,command-usage,leaving,sidecar-process}.test.ts',
    'test/client/{site-contract,mending,later-checks,relisting,postgres-store,events,testing,first-steps,rotation,webhook}.test.ts',
    'test/consent/{standing,pages,page-states,real-cluster}.test.ts',
    'test/{analysis/commands,end-to-end/{defaults,site-options},onion/tor-client,limits/servers}.test.ts',
    'test/{crypto/linking-game,net/replica,onion/checks,simulator/branches}.test.ts',
    'test/better-auth/{docs,example,blocking,later}.test.ts',
  ],
};

const project = (name, include, exclude = []) => ({ extends: true, test: { name, include, exclude } });

export default defineConfig({
  test: {
    projects: [
      project('quick', ['test/**/*.test.ts'], Object.values(APART).flat()),
      ...Object.entries(APART).map(([name, include]) => project(name, include)),
    ],
    // Many tests start real processes. These bounds only end a hang; no test measures time with them.
    testTimeout: 120_000,
    hookTimeout: 120_000,
    maxWorkers: 2,
  },
});
