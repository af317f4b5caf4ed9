# Prometheus rules for one site. They expect the scrape job "unalike-sidecar", or "unalike-site" for an application that
# serves site.metrics() itself. docs/on-call.md says what to do about each.
groups:
  - name: unalike-site
    rules:
      - alert: UnalikeSiteDown
        expr: up{job=~"unalike-sidecar|unalike-site"} == 0
        for: 2m
        labels: { severity: page }
        annotations: { summary: "{{ $labels.instance }} does not answer." }
      - alert: UnalikeSiteNotReady
        expr: unalike_site_ready == 0
        for: 2m
        labels: { severity: page }
        annotations: { summary: "The site's store fails, or too few replicas accept it. Its health and log say why." }
      - alert: UnalikeStoreLost
        expr: unalike_site_store_lost == 1
        labels: { severity: page }
        annotations: { summary: "The site runs on a store that is not its own. Run unalike doctor." }
      - alert: UnalikeReplicasMissing
        expr: unalike_site_problem{kind="replicas"} == 1
        for: 20m
        labels: { severity: ticket }
        annotations: { summary: "The site cannot reach every replica, though it reaches enough. Run unalike doctor." }
      - alert: UnalikeChecksStalled
        expr: unalike_site_oldest_waiting_check_seconds{waits_for=~"directory|mail"} > 900
        for: 2m
        labels: { severity: ticket }
        annotations: { summary: "A check has waited {{ $value | humanizeDuration }} for the {{ $labels.waits_for }}." }
      - alert: UnalikeChecksWaitForMember
        expr: unalike_site_oldest_waiting_check_seconds{waits_for="member"} > 3600
        for: 2m
        labels: { severity: ticket }
        annotations: { summary: "Checks wait for another member, which is away. Tell the consortium's operators." }
      - alert: UnalikeHoneyUsed
        expr: increase(unalike_site_honey_logins_total[15m]) > 0
        labels: { severity: page }
        annotations: { summary: "A login used a honey password, so someone has read a set. The event names the user." }
      - alert: UnalikeCanaryFailed
        expr: increase(unalike_site_canary_failures_total[15m]) > 0
        labels: { severity: page }
        annotations: { summary: "A password that is known to be reused was called fresh. Tell the operators." }
      - alert: UnalikeEntriesDiffer
        expr: unalike_site_differing_buckets > 0
        for: 15m
        labels: { severity: ticket }
        annotations: { summary: "The directory's entries differ from the store, and mending has not ended." }
      - alert: UnalikeNoEvents
        expr: unalike_site_problem{kind="events"} == 1
        labels: { severity: ticket }
        annotations: { summary: "The database role may not write events, so this instance keeps none." }
  - name: unalike-sidecar
    rules:
      - alert: UnalikeSidecarErrors
        expr: >
          sum by (instance) (rate(unalike_sidecar_requests_total{code=~"unavailable|store-failure"}[5m]))
          / sum by (instance) (rate(unalike_sidecar_requests_total[5m])) > 0.05
        for: 5m
        labels: { severity: page }
        annotations: { summary: "Over 5% of the sidecar's calls fail." }
      - alert: UnalikeWebhookBehind
        expr: unalike_sidecar_webhook_backlog_seconds > 900
        for: 2m
        labels: { severity: ticket }
        annotations: { summary: "The webhook's receiver has not taken an event for {{ $value | humanizeDuration }}." }
      - alert: UnalikeLogLinesDropped
        expr: increase(unalike_sidecar_dropped_log_lines_total[15m]) > 0
        labels: { severity: ticket }
        annotations: { summary: "The sidecar drops log lines. Nothing reads its standard error, or the disk is full." }
