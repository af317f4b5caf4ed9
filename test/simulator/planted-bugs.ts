const CONSENSUS = 'src/replica/consensus';

/** Replaces text that occurs exactly once in a file. */
export type Edit = readonly [file: string, from: string, to: string];

export const PLANTED_BUGS: Record<string, readonly Edit[]> = {
  'a quorum is one vote short': [
    [`${CONSENSUS}/agreement.ts`, 'matching.length < quorum', 'matching.length < quorum - 1'],
  ],
  'a quorum is 2f+1 whatever N is': [
    ['src/protocol/roster.ts', 'Math.ceil((content.replicas.length + faults + 1) / 2)', '2 * faults + 1'],
  ],
  'one signer counts many times': [
    ['src/protocol/roster.ts', ' || new Set(signatures.map(({ replica }) => replica)).size < signatures.length', ''],
  ],
  "a vote's signature is not checked": [
    [`${CONSENSUS}/agreement.ts`, 'if (!verifyVote(this.context.roster, vote, this.context.verify)) return;', ''],
  ],
  'prepares are taken for a decision': [[`${CONSENSUS}/agreement.ts`, 'certificate?.commit && ', 'certificate && ']],
  'a vote is sent before it is synced': [
    [
      `${CONSENSUS}/journal.ts`,
      'if (this.open.changes.size > 0) this.open.effects.push(effect);',
      `if (effect.kind === 'send') this.released.push(effect);
       else if (this.open.changes.size > 0) this.open.effects.push(effect);`,
    ],
  ],
  'a decision is not stored': [
    [`${CONSENSUS}/log.ts`, "packRecord('SlotRecord', entry)", "packRecord('SlotRecord', { ...entry, decided: null })"],
  ],
  'a restart forgets the prepares': [
    [
      `${CONSENSUS}/log.ts`,
      "packRecord('SlotRecord', entry)",
      "packRecord('SlotRecord', { ...entry, accepted: null })",
    ],
  ],
  'a restart forgets the view': [
    [`${CONSENSUS}/view-state.ts`, "'StandingRecord', this.record)", "'StandingRecord', { ...this.record, view: 0 })"],
  ],
  'a wiped replica votes at once': [
    [`${CONSENSUS}/machine.ts`, 'recovering: own.recovering && !fresh', 'recovering: false'],
  ],
  'a guess that the epoch is new is carried into the next': [
    [`${CONSENSUS}/recovery.ts`, 'assumedNew: !this.estimate', 'assumedNew: false'],
  ],
  'nobody leaves a view for a replica that recovers': [
    [`${CONSENSUS}/pacemaker.ts`, 'if (this.obligesRecoveringPeer())', 'if (false)'],
  ],
  'a new view takes the reports of another view': [[`${CONSENSUS}/new-view.ts`, 'report?.view !== view', '!report']],
  'a vote does not bind its epoch': [
    [`${CONSENSUS}/statements.ts`, 'roster.epoch, view, sequence, digest)', 'view, sequence, digest)'],
  ],
  "recovery's bound leaves out the pipeline": [[`${CONSENSUS}/recovery.ts`, ' + settings.pipeline', '']],
  'a primary may crawl': [[`${CONSENSUS}/pacemaker.ts`, 'this.crawlWatch.isCrawling ?', 'false ?']],
  'empty batches have no ration': [[`${CONSENSUS}/filler.ts`, 'Math.min(sequence - from, ration)', 'sequence - from']],
  'a slow source costs nothing': [
    [`${CONSENSUS}/state-transfer.ts`, 'this.charge(from, this.context.elapsed - this.asked.at);', ''],
  ],
  'a view change leaves out what is prepared': [
    [`${CONSENSUS}/log.ts`, '(entry.decided ?? entry.prepared)', 'entry.decided'],
  ],
  'a new view ignores a prepared batch': [
    [`${CONSENSUS}/new-view.ts`, 'certificate?.digest ?? NULL_BATCH.digest', 'NULL_BATCH.digest'],
  ],
  'a new view takes the earliest prepared batch': [
    [
      `${CONSENSUS}/new-view.ts`,
      'Math.max(view, highest.get(sequence) ?? 0)',
      'Math.min(view, highest.get(sequence) ?? view)',
    ],
    [`${CONSENSUS}/new-view.ts`, 'certificate.view > held.view', 'certificate.view < held.view'],
  ],
  'backups do not check a new view against its reports': [
    [`${CONSENSUS}/new-view.ts`, 'prove(context, proofs, opened, message)', 'message'],
  ],
  'a new view needs no quorum of reports': [
    [`${CONSENSUS}/new-view.ts`, 'replica)).size < roster.quorum', 'replica)).size < 1'],
  ],
  'a request that waits never times out': [
    [`${CONSENSUS}/pacemaker.ts`, '(longestWait ?? 0) >= this.backedOff(settings.requestTimeoutMs)', 'false'],
    [`${CONSENSUS}/pacemaker.ts`, 'this.crawlWatch.isCrawling ?', 'false ?'],
  ],
  'back-off has no cap': [[`${CONSENSUS}/pacemaker.ts`, '** failures, longestMs)', '** failures)']],
  'a retry runs again': [[`${CONSENSUS}/executor.ts`, 'if (!result) {', '{']],
  'a request runs after its result is forgotten': [
    [`${CONSENSUS}/executor.ts`, 'Math.abs(time - request.issuedAt) > REQUEST_WINDOW_MS', 'false'],
  ],
  "backups trust the primary on clients' signatures": [
    [`${CONSENSUS}/intake.ts`, "if ('code' in verified) return false;", "if ('code' in verified) continue;"],
  ],
  'backups trust the primary on the time': [
    [`${CONSENSUS}/agreement.ts`, 'batch.time > Math.max(now + settings.clockToleranceMs, agreedTime)', 'false'],
  ],
  'fetched state is not verified': [[`${CONSENSUS}/state/tree-fetch.ts`, ' || !hasHash(node, want.hash)', '']],
  // The scrubber would find the wrong root a moment later, so it goes too.
  "a replica never compares its root with the quorum's": [
    [
      `${CONSENSUS}/execution.ts`,
      'this.scrubber.check(this.stable.root, this.context.settings.scrubNodes)',
      'undefined',
    ],
    [`${CONSENSUS}/execution.ts`, 'own?.equals(checkpoint.root)', 'own'],
  ],
  'the log is never truncated': [
    [`${CONSENSUS}/log.ts`, 'eraseLog(this.context, this.low - retained, Math.min(low - retained, this.horizon));', ''],
  ],
  'votes from any distance ahead are kept': [[`${CONSENSUS}/log.ts`, ' || sequence > this.horizon', '']],
  'a client believes f replicas': [
    ['src/net/reply-tally.ts', 'repliers.length > roster.faults', 'repliers.length >= roster.faults'],
  ],
  'a consent allows one query too many': [
    [
      'src/replica/directory/queries.ts',
      'stored.queries.length >= stored.budget',
      'stored.queries.length > stored.budget',
    ],
  ],
  'a holder that is left out is not counted': [['src/replica/directory/holders.ts', ' + consent.leftOut', '']],
  'one replica attests twice': [
    ['src/replica/directory/consents.ts', ' && !record.attested.includes(caller.name)', ''],
    ['src/replica/directory/consent-records.ts', 'name !== caller.name && ', ''],
  ],
};
