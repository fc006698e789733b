# Alert rules for Prometheus: list this file under `rule_files`. See docs/operator/operating.md.
# Every API process reports the same figures of the store, so the rules take their maximum.
groups:
  - name: twosettle
    rules:
      - alert: TwosettleGateNotReady
        expr: max(twosettle_gate_warnings{within="6h"}) > 0
        for: 3h
        labels: { severity: warning }
        annotations:
          summary: A gate within three hours has no forecast, or its auctions would be void for another cause.
          action: "`twosettle waiting` names the auctions and the cause."

      - alert: TwosettleGateNotReadyInLastHour
        expr: max(twosettle_gate_warnings{within="1h"}) > 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: A gate within the hour has no forecast, or its auctions would be void for another cause.
          action: Have the forecast sent, or move the gate with `twosettle auction amend`.

      # For feeds that send daily. Lower it, by the label `feed`, for those that send more often.
      - alert: TwosettleFeedQuiet
        expr: max by (feed) (twosettle_feed_quiet_seconds) > 26 * 3600
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.feed }} has sent nothing for over 26 hours."
          action: Ask its provider, and see that `twosettle watch` runs.

      - alert: TwosettlePeriodWaitsTooLong
        expr: max by (market) (twosettle_oldest_unsettled_seconds{state="waiting"}) > 3 * 86400
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A period of {{ $labels.market }} that ended over three days ago still lacks a reading or a price.
          action: "`twosettle waiting` says which."

      - alert: TwosettlePeriodStillOnEstimates
        expr: max by (market) (twosettle_oldest_unsettled_seconds{state="provisional"}) > 14 * 86400
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A period of {{ $labels.market }} that ended over two weeks ago is still settled on estimates.
          action: Ask for the actual readings, since its month's statements wait for them.

      - alert: TwosettleFileWaits
        expr: max by (kind) (twosettle_files_waiting) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A watched file ({{ $labels.kind }}) does not count, in whole or in part.
          action: "`twosettle waiting` says why."

      - alert: TwosettleProcessorBehind
        expr: max by (processor) (min_over_time(twosettle_lag_records[10m])) > 0 and max by (processor) (delta(twosettle_lag_records[10m])) >= 0
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.processor }} has records to handle, and is not catching up."
          action: Run `twosettle doctor`, and see that its worker runs.

      # Without this, every rule above falls silent when the server does.
      - alert: TwosettleMetricsAbsent
        expr: absent(twosettle_gate_warnings)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No twosettle API is being scraped.
          action: See that the server runs, and that the scraper's token is that of an auditor's key in force.
