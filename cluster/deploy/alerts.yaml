# Prometheus rules for one operator. They expect the scrape job "unalike-replica". A site's rules are in site-alerts.yaml.
groups:
  - name: unalike-replica
    rules:
      - alert: UnalikeDown
        expr: up{job="unalike-replica"} == 0
        for: 2m
        labels: { severity: page }
        annotations: { summary: "{{ $labels.instance }} does not answer." }
      - alert: UnalikeReplicaNotVoting
        expr: unalike_consensus_healthy == 0
        for: 5m
        labels: { severity: page }
        annotations: { summary: "The replica is halted, recovering, upgrading or changing view. Run unalike status." }
      - alert: UnalikeOrderingStalled
        expr: min_over_time(unalike_consensus_waiting_requests[2m]) > 0 and changes(unalike_consensus_executed[2m]) == 0
        for: 1m
        labels: { severity: page }
        annotations: { summary: "Requests wait and none executes. The quorum may be lost." }
      - alert: UnalikeWouldNotOrder
        expr: unalike_consensus_trouble == 1
        for: 1m
        labels: { severity: page }
        annotations: { summary: "The replica would not order a request ({{ $labels.kind }}). Run unalike status." }
      - alert: UnalikeDataDamaged
        expr: unalike_consensus_incidents_total{kind="damage"} > 0
        labels: { severity: ticket }
        annotations: { summary: "The replica has found damaged data since it started. Check its disk." }
      - alert: UnalikeRequestsRefused
        expr: sum by (instance, code) (rate(unalike_consensus_refusals_total[10m])) > 1
        for: 10m
        labels: { severity: ticket }
        annotations: { summary: "A member floods the replica, or has a wrong clock ({{ $labels.code }})." }
      - alert: UnalikeNoKeyShare
        expr: unalike_mix_key_ready == 0
        for: 5m
        labels: { severity: page }
        annotations: { summary: "The replica has no share of the mix key." }
      - alert: UnalikePeerMissing
        expr: unalike_connected_peers < 3 # One less than the number of replicas.
        for: 10m
        labels: { severity: ticket }
        annotations: { summary: "Another replica is out of reach." }
      - alert: UnalikeViewChanges
        expr: changes(unalike_consensus_view[15m]) > 5
        labels: { severity: ticket }
        annotations: { summary: "The primary keeps changing. Check clocks, links and disks." }
      - alert: UnalikeSlowDisk
        expr: histogram_quantile(0.9, rate(unalike_consensus_sync_seconds_bucket[10m])) > 0.25
        for: 10m
        labels: { severity: ticket }
        annotations: { summary: "Synced writes take over 250 ms." }
      - alert: UnalikeNewEvidence
        expr: delta(unalike_evidence[1h]) > 0
        labels: { severity: page }
        annotations: { summary: "A member signed something false. Run unalike evidence list." }
      - alert: UnalikeSiteSuspended
        expr: unalike_site_suspended == 1
        labels: { severity: ticket }
        annotations:
          {
            summary: "An audit caught {{ $labels.site }} lying. No check of its accounts is fresh until it is reinstated or expelled.",
          }
      - alert: UnalikeSiteAway
        expr: unalike_site_away_seconds > 300
        labels: { severity: ticket }
        annotations:
          { summary: "{{ $labels.site }} does not answer, so checks of its users wait. Tell its team, or expel it." }
      - alert: UnalikeChecksLackRoom
        expr: increase(unalike_crowded_checks_total[1h]) > 0
        labels: { severity: ticket }
        annotations:
          {
            summary: "{{ $value | humanize }} checks had no room for every holder, and could not be fresh. Raise max_responders.",
          }
      - alert: UnalikeSiteLeftOut
        expr: max by (site) (increase(unalike_omissions_total[1h])) > 10
        labels: { severity: ticket }
        annotations: { summary: "A member's answers are missing, so checks end as unknown. See unalike status." }
      - alert: UnalikeEntriesUnswept
        expr: min_over_time(unalike_unswept_entries[1d]) > 0
        labels: { severity: ticket }
        annotations: { summary: "An expelled site's entries have not been swept for a day. Run unalike status." }
      - alert: UnalikeMailNotSent
        expr: sum by (instance) (increase(unalike_consent_mails_total{outcome!="sent"}[15m])) > 5
        labels: { severity: page }
        annotations: { summary: "The relay refuses consent mails. Run unalike doctor." }
