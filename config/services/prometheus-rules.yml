# Example alerts on burstwatch agents, scraped under the job name "burstwatch".
groups:
  - name: burstwatch
    rules:
      - alert: BurstwatchFlood
        # No `for`: the agent has already waited until it was sure.
        expr: burstwatch_flood_packets_per_second > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.kind }} on {{ $labels.target }} ({{ $labels.direction }}), seen by {{ $labels.instance }}"
          description: "Its peak is {{ $value | humanize }} packets/s."

      - alert: BurstwatchFloodBetweenScrapes
        # A flood may be over before the next scrape, or block the scrapes while it lasts.
        expr: |
          sum by (job, instance) (increase(burstwatch_incidents_total{kind!~"scan|anomaly"}[15m])) > 0
          unless on (job, instance) max_over_time(burstwatch_flood_packets_per_second[20m])
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} saw a flood that no scrape did: see `burstwatch incidents`"

      - alert: BurstwatchDown
        expr: up{job="burstwatch"} == 0 or time() - burstwatch_last_step_timestamp_seconds > 300
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "The agent on {{ $labels.instance }} is out of reach or stuck, or its clock is behind"

      - alert: BurstwatchSeesNoTraffic
        expr: rate(burstwatch_packets_total[10m]) == 0
        for: 20m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} sees no traffic: run `burstwatch doctor`"

      - alert: BurstwatchOverloaded
        expr: burstwatch_sampling > 1 or rate(burstwatch_dropped_total[5m]) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} gets more traffic than it can read, and is sampling"

      - alert: BurstwatchNeedsAttention
        # Among these are a receiver that fails, a full disk and an interface that is down.
        expr: burstwatch_problems > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} reports a problem: see `burstwatch status`"

      - alert: BurstwatchLosesAlerts
        expr: increase(burstwatch_notifications_lost_total[1h]) > 0 or increase(burstwatch_mqtt_lost_events_total[1h]) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} has given up on a notification or an MQTT event"
