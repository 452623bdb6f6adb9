# Alert rules for the members of an ocior-mvba committee. Name this file under rule_files in prometheus.yml.
# OciorMemberDown expects the scrape job to be called ocior. The other rules work under any name.
groups:
  - name: ocior
    rules:
      - alert: OciorMemberDown
        expr: up{job="ocior"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} does not answer, or refuses the token."
          description: Read the member's log. It exits when its store fails or the committee has split.

      - alert: OciorNoQuorum
        expr: ocior_members_reached < ocior_members_needed and ignoring (state) ocior_seat{state="member"} == 1
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} reaches too few members to decide."
          description: ocior status names the members that are missing, and why.

      - alert: OciorBlocked
        expr: ocior_blocking_problems > 0 and ignoring (state) ocior_seat{state="member"} == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: "A problem keeps {{ $labels.instance }} from storing or taking part."
          description: ocior status gives the cause and the cure.

      - alert: OciorSplit
        expr: ocior_problems{kind="split"} > 0
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} and another member differ on what was decided."
          description: ocior status names who differs. Talk to the other operators before you change anything.

      - alert: OciorProblem
        expr: ocior_problems{kind!="split"} > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has a lasting problem of the kind {{ $labels.kind }}."
          description: ocior status gives the cause and the cure.

      - alert: OciorPeerMissing
        expr: sum without (state) (ocior_links{state!="connected"}) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has no link to {{ $value }} of its peers."
          description: Each member that is down uses up one of the faults that the committee tolerates.

      - alert: OciorFaultyPeer
        expr: sum without (kind) (increase(ocior_faults_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} has received messages that no honest member would send."
          description: ocior status names the sender. Tell its operator.

      - alert: OciorInstanceStuck
        expr: ocior_oldest_instance_seconds > 600
        labels: { severity: warning }
        annotations:
          summary: "An instance has been open at {{ $labels.instance }} for more than ten minutes."
          description: ocior status says whom it waits for. Abandon it if it will not be decided.

      - alert: OciorLogStalled
        expr: ocior_log_waiting > 0 and changes(ocior_log_length[2m]) == 0
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: "Entries wait at {{ $labels.instance }}, and its log does not grow."
          description: ocior status says whom the log waits for.

      - alert: OciorLogBehind
        expr: ocior_log_behind > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "The log of {{ $labels.instance }} is at least {{ $value }} entries behind."
          description: If the gap does not shrink, the member needs a faster line or disk.

      - alert: OciorDiskFilling
        expr: >-
          ocior_disk_bytes{state="free"} < 2 ^ 30
          or predict_linear(ocior_disk_bytes{state="free"}[6h], 24 * 3600) < 0
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: "The disk of {{ $labels.instance }} has less than 1 GiB free, or will be full within a day."
          description: Prune the log and old decisions, or add space. A member whose disk is full stops.
