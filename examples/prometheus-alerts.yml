# Alert rules for rigs that Prometheus scrapes at /metrics, in a job named phloop. Name this file under rule_files.
groups:
  - name: phloop
    rules:
      - alert: PhloopUnreachable
        expr: up{job="phloop"} == 0
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} does not answer; it may have lost its power" }
      - alert: PhloopFault
        expr: phloop_faults > 0
        labels: { severity: critical }
        annotations: { summary: "{{ $labels.instance }} has latched a fault and stopped dosing" }
      - alert: PhloopAlarm
        expr: phloop_alarms > 0
        for: 1m
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} has an alarm; see phloop status" }
      - alert: PhloopLeftOff
        expr: phloop_mode{mode="off"} == 1
        for: 12h
        labels: { severity: warning }
        annotations: { summary: "{{ $labels.instance }} has been switched off for 12 hours" }
      - alert: PhloopBottleLow
        expr: phloop_bottle_left_seconds < 3 * 86400
        for: 1h
        labels: { severity: warning }
        annotations: { summary: "The {{ $labels.pump }} bottle of {{ $labels.instance }} lasts under three days" }
