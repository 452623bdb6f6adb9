# For promtool test rules. Each case says which alerts fire at a time, so that no other may.
rule_files: [../../prometheus/alerts.yml]
evaluation_interval: 1m
tests:
  - name: a busy and healthy member
    interval: 1m
    input_series:
      - { series: 'up{job="ocior"}', values: 1x60 }
      - { series: 'up{job="other"}', values: 0x60 }
      - { series: 'ocior_seat{state="member"}', values: 1x60 }
      - { series: "ocior_members_reached", values: 4x60 }
      - { series: "ocior_members_needed", values: 3x60 }
      - { series: "ocior_blocking_problems", values: 0x60 }
      - { series: 'ocior_problems{kind="split"}', values: 0x60 }
      - { series: 'ocior_links{state="connected"}', values: 3x60 }
      - { series: 'ocior_links{state="missing"}', values: 0x60 }
      - { series: 'ocior_faults_total{kind="invalid"}', values: 2x60 }
      - { series: "ocior_oldest_instance_seconds", values: 1x60 }
      - { series: "ocior_log_waiting", values: 20x60 }
      - { series: "ocior_log_length", values: 0+500x60 }
      - { series: "ocior_log_behind", values: 0x60 }
      - { series: 'ocior_disk_bytes{state="used"}', values: 1000+1000x60 }
      - { series: 'ocior_disk_bytes{state="free"}', values: 50000000000-1000x60 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 60m
        exp_samples: []

  - name: a restart, and then a member that stays down
    interval: 1m
    input_series:
      - { series: 'up{job="ocior"}', values: 1 0 1 0x9 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 2m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - { labels: '{alertname="OciorMemberDown"}', value: 1 }

  - name: one peer is lost, and later a second
    interval: 1m
    input_series:
      - { series: 'ocior_seat{state="member"}', values: 1x60 }
      - { series: "ocior_members_reached", values: 3x14 2x9 }
      - { series: "ocior_members_needed", values: 3x24 }
      - { series: 'ocior_links{state="missing"}', values: 1x24 }
      - { series: 'ocior_links{state="foreign"}', values: 0x14 1x9 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 9m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples:
          - { labels: '{alertname="OciorPeerMissing"}', value: 1 }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 16m
        exp_samples:
          - { labels: '{alertname="OciorPeerMissing"}', value: 1 }
          - { labels: '{alertname="OciorNoQuorum"}', value: 1 }

  - name: a newcomer that waits for its seat
    interval: 1m
    input_series:
      - { series: 'ocior_seat{state="member"}', values: 0x20 }
      - { series: 'ocior_seat{state="newcomer"}', values: 1x20 }
      - { series: "ocior_members_reached", values: 0x20 }
      - { series: "ocior_members_needed", values: 3x20 }
      - { series: "ocior_blocking_problems", values: 1x20 }
      - { series: 'ocior_problems{kind="change"}', values: 1x20 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 14m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="OciorProblem"}', value: 1 }

  - name: a disk that hangs
    interval: 1m
    input_series:
      - { series: 'ocior_seat{state="member"}', values: 1x60 }
      - { series: "ocior_blocking_problems", values: 1x5 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 1m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 2m
        exp_samples:
          - { labels: '{alertname="OciorBlocked"}', value: 1 }

  - name: a split
    interval: 1m
    input_series:
      - { series: 'ocior_problems{kind="split"}', values: 0 1x20 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 0m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 1m
        exp_samples:
          - { labels: '{alertname="OciorSplit"}', value: 1 }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - { labels: '{alertname="OciorSplit"}', value: 1 }

  - name: a single fault
    interval: 1m
    input_series:
      - { series: 'ocior_faults_total{kind="invalid"}', values: 0x4 1x20 }
      - { series: 'ocior_faults_total{kind="malformed"}', values: 0x25 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 4m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 5m
        exp_samples:
          - { labels: '{alertname="OciorFaultyPeer"}', value: 1 }
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 21m
        exp_samples: []

  - name: an instance that is never decided
    interval: 1m
    input_series:
      - { series: "ocior_oldest_instance_seconds", values: 0+60x12 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 10m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 11m
        exp_samples:
          - { labels: '{alertname="OciorInstanceStuck"}', value: 1 }

  - name: an idle log, in which entries then wait in vain
    interval: 1m
    input_series:
      - { series: "ocior_log_length", values: 7x20 }
      - { series: "ocior_log_waiting", values: 0x9 3x10 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 12m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 13m
        exp_samples:
          - { labels: '{alertname="OciorLogStalled"}', value: 1 }

  - name: a log that stays behind
    interval: 1m
    input_series:
      - { series: "ocior_log_behind", values: 900x3 0 900x15 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 14m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 15m
        exp_samples:
          - { labels: '{alertname="OciorLogBehind"}', value: 1 }

  - name: a disk that is nearly full
    interval: 1m
    input_series:
      - { series: 'ocior_disk_bytes{state="free"}', values: 500000000x40 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 29m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 30m
        exp_samples:
          - { labels: '{alertname="OciorDiskFilling"}', value: 1 }

  - name: a large disk that fills fast
    interval: 1m
    input_series:
      - { series: 'ocior_disk_bytes{state="free"}', values: 50000000000-100000000x40 }
    promql_expr_test:
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 29m
        exp_samples: []
      - expr: count by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 35m
        exp_samples:
          - { labels: '{alertname="OciorDiskFilling"}', value: 1 }
