# promtool test rules deploy/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - name: a sound market raises nothing
    interval: 1m
    input_series:
      - { series: 'twosettle_gate_warnings{within="any"}', values: 24x300 }
      - { series: 'twosettle_gate_warnings{within="6h"}', values: 24x120 0x180 }
      - { series: 'twosettle_gate_warnings{within="1h"}', values: 0x300 }
      - { series: 'twosettle_feed_quiet_seconds{feed="inbox/readings"}', values: 86400x300 }
      - { series: 'twosettle_oldest_unsettled_seconds{market="pool",state="waiting"}', values: 172800x300 }
      - { series: 'twosettle_oldest_unsettled_seconds{market="pool",state="provisional"}', values: 604800x300 }
      - { series: 'twosettle_files_waiting{kind="readings"}', values: 0x300 }
      - { series: 'twosettle_lag_records{processor="ledger"}', values: 9000-10x300 }
    promql_expr_test:
      - { expr: 'ALERTS{alertstate="firing"}', eval_time: 100m, exp_samples: [] }
      - { expr: ALERTS, eval_time: 290m, exp_samples: [] }

  - name: each fault raises its alert once, however many servers report it
    interval: 1m
    input_series:
      - { series: 'twosettle_gate_warnings{within="6h"}', values: 24x200 }
      - { series: 'twosettle_gate_warnings{within="1h"}', values: 24x200 }
      - { series: 'twosettle_feed_quiet_seconds{feed="dso",instance="a"}', values: 90000+60x200 }
      - { series: 'twosettle_feed_quiet_seconds{feed="dso",instance="b"}', values: 90000+60x200 }
      - { series: 'twosettle_oldest_unsettled_seconds{market="pool",state="waiting"}', values: 259200+60x200 }
      - { series: 'twosettle_oldest_unsettled_seconds{market="pool",state="provisional"}', values: 1300000x200 }
      - { series: 'twosettle_files_waiting{kind="prices"}', values: 1x200 }
      - { series: 'twosettle_lag_records{processor="ledger"}', values: 5x200 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 190m
        exp_samples:
          - { labels: '{alertname="TwosettleGateNotReady"}', value: 1 }
          - { labels: '{alertname="TwosettleGateNotReadyInLastHour"}', value: 1 }
          - { labels: '{alertname="TwosettleFeedQuiet"}', value: 1 }
          - { labels: '{alertname="TwosettlePeriodWaitsTooLong"}', value: 1 }
          - { labels: '{alertname="TwosettlePeriodStillOnEstimates"}', value: 1 }
          - { labels: '{alertname="TwosettleFileWaits"}', value: 1 }
          - { labels: '{alertname="TwosettleProcessorBehind"}', value: 1 }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 230m
        exp_samples:
          - { labels: '{alertname="TwosettleMetricsAbsent"}', value: 1 }
