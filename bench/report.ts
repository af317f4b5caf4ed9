/** The benchmark's tables. */

export function printTable(heading: readonly string[], rows: readonly string[][]): void {
  if (rows.length === 0) return;
  const widths = heading.map((title, column) => Math.max(title.length, ...rows.map((row) => row[column].length)));
  const line = (cells: readonly string[]) =>
    cells
      .map((cell, column) => cell.padEnd(widths[column]))
      .join('  ')
      .trimEnd();
  console.log([heading, widths.map((width) => '-'.repeat(width)), ...rows, []].map(line).join('\n'));
}

/** Every figure, under its path in the JSON. */
export function detailRows(value, path: string[] = []): string[][] {
  if (value === undefined) return [];
  if (value?.p10 !== undefined) return [[path.join('.'), `${value.median} (${value.p10} to ${value.p90})`]];
  if (value === null || typeof value !== 'object' || typeof value[0] === 'number')
    return [[path.join('.'), String(value)]];
  return Object.entries(value).flatMap(([key, inner]) => detailRows(inner, [...path, key]));
}

const atLeast = (name: string, value: number, target: number) => [
  name,
  value.toFixed(2),
  `at least ${target.toFixed(2)}`,
  value >= target ? 'met' : 'MISSED',
];
const atMost = (name: string, value: number, target: number) => [
  name,
  value.toFixed(2),
  `at most ${target.toFixed(2)}`,
  value <= target ? 'met' : 'MISSED',
];

const TARGETS = {
  check: ({ timesBaseline, baselineBySetSize, bySetSize, idleMb }) => [
    atLeast('A check, times as fast as the baseline', timesBaseline, 15),
    atLeast('The same at set size 40', baselineBySetSize[40] / bySetSize[40].median, 40),
    atMost('Time at set size 128 over that at 10', bySetSize[128].median / bySetSize[10].median, 12.8),
    atMost('An idle replica, MB', Math.max(...idleMb), 200),
  ],
  ceiling: ({ ratio }) => [
    atMost("A replica's main thread for a check at the ceiling, over release 2's", ratio.mainThreadMs.median, 0.4),
  ],
  distance: ({ roundTrips, checksPerSecond: { near, far }, resumeRoundTrips, incomplete }) => [
    atMost('Checks that lacked an answer, which spoil the next two figures', incomplete, 0),
    atMost('Round trips in a check', roundTrips, 7.5),
    atLeast('Checks a second at 160 ms, over those at 0 ms', far / near, 0.8),
    atMost('Round trips until writes resume after the primary freezes', resumeRoundTrips, 30),
  ],
  steady: ({ at160, at300 }) => [
    atMost('View changes in ten minutes at 160 ms', at160.viewChanges, 0),
    atMost('The same at 300 ms', at300.viewChanges, 0),
  ],
  transfer: ({ ratio }) => [atMost('State transfer at 160 ms, over that at 0 ms', ratio, 3)],
  growth: ({ byResponders }) => [
    atMost('Time with 64 responders over that with 8', byResponders[64].median / byResponders[8].median, 8),
  ],
  kernel: ({ operations }) =>
    Object.entries({ decode: 1, fixedBase: 1, variableBase: 1, multiScalar270: 3 }).map(([name, target]) =>
      atLeast(`${name}, times as fast as libsodium`, operations[name].timesLibsodium, target),
    ),
  writes: ({ shareOfCeiling }) => [atLeast('Writes, as a share of the Ed25519 ceiling', shareOfCeiling.median, 0.5)],
  saturation: ({ viewChanges, eightCallersMs, loads: [, saturated, , fourfold] }) => [
    atMost('View changes under overload', viewChanges, 0),
    atMost('p99 at four times saturation, over the median at saturation', fourfold.p99Ms / saturated.p50Ms, 3),
    atMost('The same, over the median of eight callers in a loop', fourfold.p99Ms / eightCallersMs, 3),
    atMost('The slowest refusal there, ms', fourfold.slowestRefusalMs, 200),
    atMost('Queries spent on refused checks', fourfold.spentOnRefusals, 0),
  ],
  state: ({ rows, ratios }) => [
    ...Object.keys(ratios).map((name) => atMost(`${name}, 1,000,000 entries over 100,000`, ratios[name], 1.5)),
    atMost('A replica with 1,000,000 entries, MB when idle', rows[1].idleMb, 400),
    atMost('The same at its peak', rows[1].peakMb, 400),
  ],
  upgrade: ({ rows, ratios }) => [
    ...Object.keys(ratios).map((name) =>
      atMost(`An upgrade, ${name}, 1,000,000 entries over 100,000`, ratios[name], 12),
    ),
    atMost("A replica's own memory at the peak of that, MB", rows[1].behind.peakPrivateMb, 400),
  ],
  failover: ({ writesResume, checksOneOfFour, checksTwoOfSeven }) => {
    const longest = ({ primaryFrozen, backupsFrozen }) =>
      Math.max(...[primaryFrozen, backupsFrozen].flatMap(({ first, laterMax }) => [first, laterMax]));
    return [
      atMost('Longest stall of a write, ms', Math.max(...Object.values<number>(writesResume)), 5000),
      atMost('Longest check with one of four frozen, ms', longest(checksOneOfFour), 5000),
      atMost('Longest check with two of seven frozen, ms', longest(checksTwoOfSeven), 5000),
    ];
  },
  stalls: (ways) =>
    Object.entries<{ timesQuiet: number }>(ways).map(([way, { timesQuiet }]) =>
      atMost(`A check under ${way}, times its quiet median`, timesQuiet, 3),
    ),
  similar: ({ rows: [, { changes, falseMatches }] }) => [
    ...changes.map(({ table, found }) => atLeast(`Synthetic changes found, % (${table})`, found, 70)),
    atMost('False matches of weak passwords among 25 clusters, %', falseMatches, 3.8),
  ],
  honey: ({ rows }) =>
    rows
      .filter(({ rules, language, words }) => rules === 2 && language && words === 'listed')
      .map(({ kind, likeliest, rarest, informed }) =>
        atMost(`The real one of five picked: ${kind}`, Math.max(likeliest, rarest, informed), 0.25),
      ),
  logins: ({ logins }) =>
    logins.flatMap(({ cost, store, users, overHash, overSmallest, writes, asked }) => [
      atMost(`A login with nothing to do, over one hash (${cost} cost, ${store}, ${users} users)`, overHash, 1.2),
      atMost('The same, over that at 10,000 users', overSmallest, 1.5),
      atMost('Its writes and requests', writes + asked, 0),
    ]),
  report: ({ reports }) =>
    reports.flatMap(({ store, users, seconds, loginSlowdown }) => {
      const tenth = reports.find((other) => other.store === store && other.users === users / 10);
      if (!tenth) return [];
      return [
        atMost(`A report of ${users} users, over one of a tenth (${store})`, seconds / tenth.seconds, 12),
        atMost('A login beside it, over one alone', loginSlowdown, 1.5),
      ];
    }),
  bursts: (burst) => [
    atMost('First logins of 1,000 that are not listed, or not offered', burst.notListed + burst.notOffered, 0),
    atMost("A known user's login meanwhile, over its quiet time", burst.busyLoginOverQuiet, 3),
    atMost("A sign-up's check meanwhile, over its quiet time", burst.busySignUpOverQuiet, 3),
  ],
  outages: ({ patient }) => [
    atLeast('Allowed checks with a true verdict, %, among 26 members that come and go', 100 * patient.trueShare, 99.9),
  ],
  ignored: ({ orderedWhileWaiting, checkOverQuiet }) => [
    atMost('Batches ordered while ignored checks wait', orderedWhileWaiting, 0),
    atMost("A new person's check meanwhile, over its quiet time", checkOverQuiet, 1.5),
  ],
  agreement: ({ ratio }) => [atMost('A comparison at 1,000,000 accounts over one at 1,000', ratio, 1.2)],
  unlisted: ({ ratio }) => [atMost("An unlisted member's answer, 1,000,000 accounts over 10,000", ratio.median, 1.2)],
  leakage: ({ threshold, ...tests }) =>
    Object.entries<{ t?: number }>(tests)
      .filter(([, { t }]) => t !== undefined)
      .map(([name, { t }]) =>
        (name.startsWith('control') ? atLeast : atMost)(`|t| of ${name}`, Math.abs(t), threshold),
      ),
};

export function targetRows(results): string[][] {
  return Object.entries(TARGETS).flatMap(([part, rows]) => (results[part] ? rows(results[part]) : []));
}
