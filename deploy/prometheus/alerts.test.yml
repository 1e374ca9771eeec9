# For `promtool test rules`. Each case lists all the alerts that fire in it.
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a busy system with passing hitches is quiet
    interval: 1m
    input_series:
      - &redis {series: 'cflat_redis_up{instance="a"}', values: 1x60}
      - &consumer {series: 'cflat_services{role="consumer"}', values: 1x60}
      - {series: 'cflat_redis_up{instance="b"}', values: 1x20 0 1x39}
      - {series: 'cflat_services{role="watcher"}', values: 1x60}
      - {series: cflat_watched_trips, values: 40x60}
      - {series: cflat_workers, values: 2x20 0 2x39}
      - {series: cflat_redis_memory_bytes, values: 900x60}
      - {series: cflat_redis_memory_limit_bytes, values: 0x60}
      # Two gateways see the same queue.
      - {series: 'cflat_queue_age_seconds{instance="a", stream="requests"}', values: 4x60}
      - {series: 'cflat_queue_age_seconds{instance="b", stream="requests"}', values: 4x60}
      - {series: 'cflat_queue_age_seconds{stream="slow"}', values: 60x60}
      - {series: 'cflat_queue_age_seconds{stream="disruptions"}', values: 0x20 40 0x39}
      - {series: 'cflat_request_duration_seconds_bucket{le="1.0"}', values: 0+995x60}
      - {series: 'cflat_request_duration_seconds_bucket{le="2.5"}', values: 0+1000x60}
      - {series: 'cflat_request_duration_seconds_bucket{le="+Inf"}', values: 0+1000x60}
      - {series: 'cflat_requests_total{status="ok"}', values: 0+980x60}
      - {series: 'cflat_requests_total{status="error"}', values: 0+20x60}
      - {series: cflat_requests_expired_total, values: 7x60}
      - {series: 'cflat_dead_letters_total{stream="requests"}', values: 3x60}
      - {series: 'cflat_answers_total{mode="fast", method="cfca"}', values: 0+90x60}
      - {series: 'cflat_answers_total{mode="fast", method="exact"}', values: 0+10x60}
      - {series: 'cflat_answers_total{mode="exact", method="exact"}', values: 0+900x60}
      # Too few to judge by
      - {series: cflat_audit_error_ratio_count, values: 0+1x60}
      - {series: cflat_audit_error_ratio_sum, values: 0+0.1x60}
      - {series: cflat_audit_impossible_total, values: 0x60}
      # Under constant reports, a worker is always seen a little behind.
      - {series: cflat_traffic_version, values: 10+100x60}
      - {series: 'cflat_worker_version{worker="1", of="traffic"}', values: 8+100x60}
      - {series: 'cflat_worker_version{worker="1", of="summaries"}', values: 2+5x60}
      - {series: 'cflat_worker_version{worker="2", of="summaries"}', values: 3+5x60}
      - {series: 'cflat_disruption_delay_seconds_bucket{le="1.0"}', values: 0+10x60}
      - {series: 'cflat_disruption_delay_seconds_bucket{le="+Inf"}', values: 0+10x60}
      - {series: cflat_traffic_unsaved_seconds, values: 2x60}
      - {series: 'cflat_feed_stale{feed="town"}', values: 0x20 1x5 0x34}
      - {series: 'cflat_jobs_waiting{kind="temporal"}', values: 20x60}
      - {series: 'cflat_jobs_waiting{kind="build"}', values: 500x60}
      - {series: 'cflat_jobs_total{kind="temporal", outcome="done"}', values: 0+30x60}
      - {series: 'cflat_jobs_total{kind="temporal", outcome="failed"}', values: 0x20 1x39}
      - {series: cflat_landmarks_behind, values: 9x25 0 9x25 0x8}
      - {series: 'cflat_store_fault{process="1"}', values: 0x20 1 0x39}
      - {series: 'cflat_ready{process="1"}', values: 0 0 1x58}
    promql_expr_test:
      - expr: count_over_time(ALERTS{alertstate="firing"}[1h])
        eval_time: 60m
        exp_samples: []

  - name: nothing is scraped
    promql_expr_test:
      - expr: &firing count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - {labels: '{alertname="CflatMetricsAbsent"}', value: 1}

  - name: a Redis that is down is not taken for missing services
    interval: 1m
    input_series:
      - {series: 'cflat_redis_up{instance="gateway:8000"}', values: 0x10}
      - {series: cflat_watched_trips, values: 40x10}
    promql_expr_test:
      - expr: *firing
        eval_time: 10m
        exp_samples:
          - {labels: '{alertname="CflatRedisDown"}', value: 1}
    alert_rule_test:
      - alertname: CflatRedisDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, instance: "gateway:8000"}
            exp_annotations:
              summary: Redis does not answer gateway:8000
              runbook: docs/guides/operating.md#alerts

  - name: only the gateway is left
    interval: 1m
    input_series:
      - *redis
      - {series: cflat_workers, values: 0x30}
      - {series: cflat_watched_trips, values: 40 stale}
      - {series: 'cflat_queue_age_seconds{stream="requests"}', values: 0+60x30}
      - {series: 'cflat_queue_age_seconds{stream="slow"}', values: 0+60x30}
      - {series: 'cflat_queue_age_seconds{stream="disruptions"}', values: 0+60x30}
      - {series: 'cflat_queue_age_seconds{stream="positions"}', values: 0+60x30}
      - {series: 'cflat_jobs_waiting{kind="temporal"}', values: 20x30}
      - {series: 'cflat_feed_stale{feed="town"}', values: 1x30}
      - {series: cflat_redis_memory_bytes, values: 900x30}
      - {series: cflat_redis_memory_limit_bytes, values: 1000x30}
    promql_expr_test:
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="CflatNoWorker"}', value: 1}
          - {labels: '{alertname="CflatNoConsumer"}', value: 1}
          - {labels: '{alertname="CflatNoWatcher"}', value: 1}
          - {labels: '{alertname="CflatQueueIsOld"}', value: 1}
          - {labels: '{alertname="CflatSlowQueueIsOld"}', value: 1}
          - {labels: '{alertname="CflatDisruptionsWait"}', value: 1}
          - {labels: '{alertname="CflatPositionsWait"}', value: 1}
          - {labels: '{alertname="CflatJobsWait"}', value: 1}
          - {labels: '{alertname="CflatFeedIsStale"}', value: 1}
          - {labels: '{alertname="CflatRedisNearlyFull"}', value: 1}

  - name: too much to do
    interval: 1m
    input_series:
      - *redis
      - *consumer
      - {series: 'cflat_request_duration_seconds_bucket{le="1.0"}', values: 0+900x60}
      - {series: 'cflat_request_duration_seconds_bucket{le="2.5"}', values: 0+1000x60}
      - {series: 'cflat_request_duration_seconds_bucket{le="+Inf"}', values: 0+1000x60}
      - {series: 'cflat_requests_total{status="ok"}', values: 0+900x60}
      - {series: 'cflat_requests_total{status="error"}', values: 0+100x60}
      - {series: cflat_requests_expired_total, values: 0+100x60}
      - {series: 'cflat_answers_total{mode="fast", method="cfca"}', values: 0+60x60}
      - {series: 'cflat_answers_total{mode="fast", method="exact"}', values: 0+40x60}
      - {series: 'cflat_disruption_delay_seconds_bucket{le="5.0"}', values: 0+5x60}
      - {series: 'cflat_disruption_delay_seconds_bucket{le="15.0"}', values: 0+10x60}
      - {series: 'cflat_disruption_delay_seconds_bucket{le="+Inf"}', values: 0+10x60}
      - {series: cflat_landmarks_behind, values: 9x60}
    promql_expr_test:
      - expr: *firing
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="CflatRepliesAreSlow"}', value: 1}
          - {labels: '{alertname="CflatManyErrors"}', value: 1}
          - {labels: '{alertname="CflatRequestsExpire"}', value: 1}
          - {labels: '{alertname="CflatManyExactFallbacks"}', value: 1}
          - {labels: '{alertname="CflatDisruptionsAreSlow"}', value: 1}
          - {labels: '{alertname="CflatSummariesLag"}', value: 1}

  - name: the store fails some hosts
    interval: 1m
    input_series:
      - *redis
      - *consumer
      - {series: 'cflat_store_fault{process="1"}', values: 1x20}
      - {series: 'cflat_ready{process="3"}', values: 0x20}
      - {series: cflat_traffic_unsaved_seconds, values: 0+60x20}
      - {series: 'cflat_jobs_total{kind="temporal", outcome="failed"}', values: 0+5x20}
      - {series: cflat_traffic_version, values: 10x20}
      - {series: 'cflat_worker_version{worker="1", of="summaries"}', values: 2x20}
      - {series: 'cflat_worker_version{worker="2", of="summaries"}', values: 3x20}
      - {series: 'cflat_worker_version{worker="2", of="traffic"}', values: 9x20}
    promql_expr_test:
      - expr: *firing
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="CflatStoreFault"}', value: 1}
          - {labels: '{alertname="CflatProcessIsNotReady"}', value: 1}
          - {labels: '{alertname="CflatTrafficIsUnsaved"}', value: 1}
          - {labels: '{alertname="CflatJobsFail"}', value: 1}
          - {labels: '{alertname="CflatWorkerIsBehind"}', value: 2}

  - name: bad answers and bad messages
    interval: 1m
    input_series:
      - *redis
      - *consumer
      - {series: cflat_audit_error_ratio_count, values: 0+100x30}
      - {series: cflat_audit_error_ratio_sum, values: 0+3x30}
      - {series: cflat_audit_impossible_total, values: 0x20 1x9}
      - {series: 'cflat_dead_letters_total{stream="requests"}', values: 0x20 1x9}
    promql_expr_test:
      - expr: *firing
        eval_time: 30m
        exp_samples:
          - {labels: '{alertname="CflatAnswersAreInaccurate"}', value: 1}
          - {labels: '{alertname="CflatAnswersAreImpossible"}', value: 1}
          - {labels: '{alertname="CflatDeadLetters"}', value: 1}
