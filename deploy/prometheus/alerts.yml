# Every gateway exports the same figures of the queue, so rules take their `max`. What a process
# counts is exported once, so they take its `sum`. For several systems, add their label to each `by`.
groups:
  - name: cflat-requests
    rules:
      - alert: CflatMetricsAbsent
        expr: absent(cflat_redis_up)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: No gateway is scraped, so the other alerts are blind
          runbook: docs/guides/operating.md#alerts

      - alert: CflatRedisDown
        expr: cflat_redis_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: Redis does not answer {{ $labels.instance }}
          runbook: docs/guides/operating.md#alerts

      - alert: CflatRedisNearlyFull
        expr: max(cflat_redis_memory_bytes / (cflat_redis_memory_limit_bytes > 0)) > 0.85
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Redis uses {{ $value | humanizePercentage }} of its maxmemory
          runbook: docs/guides/operating.md#alerts

      - alert: CflatNoWorker
        expr: max(cflat_workers) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No worker is running
          runbook: docs/guides/operating.md#alerts

      - alert: CflatQueueIsOld
        expr: max(cflat_queue_age_seconds{stream="requests"}) > 5
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: The oldest request has waited {{ $value | humanizeDuration }}
          runbook: docs/guides/operating.md#alerts

      - alert: CflatSlowQueueIsOld
        expr: max(cflat_queue_age_seconds{stream="slow"}) > 120
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: The oldest slow request has waited {{ $value | humanizeDuration }}
          runbook: docs/guides/operating.md#alerts

      - alert: CflatRepliesAreSlow
        expr: |
          histogram_quantile(0.99, sum by (le) (rate(cflat_request_duration_seconds_bucket[5m]))) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The 99th percentile of replies takes {{ $value | humanizeDuration }}
          runbook: docs/guides/operating.md#alerts

      - alert: CflatRequestsExpire
        expr: sum(increase(cflat_requests_expired_total[5m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Requests were refused past their deadline
          runbook: docs/guides/operating.md#alerts

      - alert: CflatManyErrors
        expr: |
          sum(rate(cflat_requests_total{status="error"}[5m]))
          / sum(rate(cflat_requests_total[5m])) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of replies are errors"
          runbook: docs/guides/operating.md#alerts

      - alert: CflatDeadLetters
        expr: sum by (stream) (increase(cflat_dead_letters_total[15m])) > 0
        labels: {severity: warning}
        annotations:
          summary: Messages of the stream {{ $labels.stream }} were put aside
          runbook: docs/guides/operating.md#alerts

  - name: cflat-answers
    rules:
      - alert: CflatManyExactFallbacks
        expr: |
          sum(rate(cflat_answers_total{mode="fast", method="exact"}[5m]))
          / sum(rate(cflat_answers_total{mode="fast"}[5m])) > 0.25
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value | humanizePercentage }} of fast requests need the exact search"
          runbook: docs/guides/operating.md#alerts

      - alert: CflatAnswersAreInaccurate
        expr: |
          sum(rate(cflat_audit_error_ratio_sum[30m]))
          / sum(rate(cflat_audit_error_ratio_count[30m])) > 0.01
          and sum(increase(cflat_audit_error_ratio_count[30m])) >= 100
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: Fast answers are {{ $value | humanizePercentage }} off on average
          runbook: docs/guides/operating.md#alerts

      - alert: CflatAnswersAreImpossible
        expr: sum(increase(cflat_audit_impossible_total[30m])) > 0
        labels: {severity: critical}
        annotations:
          summary: A fast answer beat the exact search, so one of them is wrong
          runbook: docs/guides/operating.md#alerts

      - alert: CflatWorkerIsBehind
        expr: |
          cflat_worker_version
          < on (of) group_left () max by (of) (cflat_worker_version offset 1m)
          or cflat_worker_version{of="traffic"} < scalar(max(cflat_traffic_version offset 1m))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.worker }} answers with old {{ $labels.of }}"
          runbook: docs/guides/operating.md#alerts

  - name: cflat-traffic
    rules:
      - alert: CflatNoConsumer
        expr: |
          max(cflat_redis_up) == 1
          unless on () cflat_services{role="consumer"} > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No consumer is running, so no disruption takes effect
          runbook: docs/guides/operating.md#alerts

      - alert: CflatDisruptionsWait
        expr: max(cflat_queue_age_seconds{stream="disruptions"}) > 30
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: A disruption has waited {{ $value | humanizeDuration }} to take effect
          runbook: docs/guides/operating.md#alerts

      - alert: CflatDisruptionsAreSlow
        expr: |
          histogram_quantile(0.9, sum by (le) (rate(cflat_disruption_delay_seconds_bucket[10m]))) > 5
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: The 90th percentile of disruptions takes {{ $value | humanizeDuration }} to count
          runbook: docs/guides/operating.md#alerts

      - alert: CflatTrafficIsUnsaved
        expr: max(cflat_traffic_unsaved_seconds) > 60
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: The traffic's snapshot is {{ $value | humanizeDuration }} behind
          runbook: docs/guides/operating.md#alerts

      - alert: CflatFeedIsStale
        expr: max by (feed) (cflat_feed_stale) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: The feed {{ $labels.feed }} is stale
          runbook: docs/guides/operating.md#alerts

      - alert: CflatNoWatcher
        expr: |
          max(max_over_time(cflat_watched_trips[1h])) > 0 and max(cflat_redis_up) == 1
          unless on () cflat_services{role="watcher"} > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: No watcher is running, so watched trips get no updates
          runbook: docs/guides/operating.md#alerts

      - alert: CflatPositionsWait
        expr: max(cflat_queue_age_seconds{stream="positions"}) > 60
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: The fleet's positions wait, so its speeds are out of date
          runbook: docs/guides/operating.md#alerts

      - alert: CflatJobsWait
        expr: |
          max(cflat_jobs_waiting{kind="temporal"}) > 0
          unless on () sum(increase(cflat_jobs_total{kind="temporal"}[10m])) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Temporal jobs wait, and no builder finishes any
          runbook: docs/guides/operating.md#alerts

      - alert: CflatJobsFail
        expr: sum by (kind) (increase(cflat_jobs_total{outcome="failed"}[15m])) > 3
        labels: {severity: warning}
        annotations:
          summary: Jobs of the kind {{ $labels.kind }} fail
          runbook: docs/guides/operating.md#alerts

      - alert: CflatSummariesLag
        expr: max(cflat_landmarks_behind) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: Some landmarks have lagged the traffic for half an hour
          runbook: docs/guides/operating.md#alerts

  - name: cflat-processes
    rules:
      - alert: CflatStoreFault
        expr: cflat_store_fault == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.process }} cannot use the store"
          runbook: docs/guides/operating.md#alerts

      - alert: CflatProcessIsNotReady
        expr: cflat_ready == 0
        for: 3m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.process }} cannot do its job"
          runbook: docs/guides/operating.md#alerts
