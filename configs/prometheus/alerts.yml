# Each alert about something that happened stays for five minutes.
#
# A restart or a missed scrape leaves a hole in every series. So "five minutes ago" is always the
# last value up to then, and an alert about a state bridges a hole of 90 seconds.
groups:
  - name: streamgc
    rules:
      # A stream without a checkpoint learns its links anew, which is no news about them.
      - record: streamgc:started_afresh:5m
        expr: >
          resets(streamgc_samples_total[5m]) > 0
          and 2 * min_over_time(streamgc_samples_total[5m]) < max_over_time(streamgc_samples_total[5m])
      - record: streamgc:started_afresh:1h
        expr: >
          resets(streamgc_samples_total[1h]) > 0
          and 2 * min_over_time(streamgc_samples_total[1h]) < max_over_time(streamgc_samples_total[1h])

      # The first suspect may change, so an older one stands in only for a scrape that is missing.
      - alert: StreamgcIncident
        expr: >
          streamgc_first_suspect == 1
          or on (instance, stream) (
            last_over_time(streamgc_first_suspect[90s]) == 1
            unless on (instance, stream) streamgc_incident_open
          )
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.stream }}: {{ $labels.text }}"

      # The pair had another state, or was beyond the cap in a scrape that had its stream, or the
      # stream is new. A link that returns with its feed is not news.
      - alert: StreamgcLinkAppeared
        expr: >
          streamgc_decision == 1
          and (
            min_over_time(streamgc_decision[5m]) < 1
            or last_over_time(streamgc_decision[1h] offset 5m) < 1
            or count_over_time(streamgc_decision[5m])
              < on (instance, stream) group_left count_over_time(streamgc_feed_silent[5m])
            or (
              streamgc_decision
              unless last_over_time(streamgc_decision[1h] offset 5m)
              unless on (instance, stream) last_over_time(streamgc_feed_silent[1d] offset 5m)
            )
          )
          unless on (instance, stream) (
            max_over_time(streamgc_feed_silent[5m]) == 1
            or last_over_time(streamgc_feed_silent[1h] offset 5m) == 1
          )
          unless (
            max_over_time(streamgc_decision[1h] offset 5m) == 1
            and on (instance, stream) streamgc:started_afresh:1h
          )
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.stream }}: {{ $labels.source }} now drives {{ $labels.target }}"

      # A silent feed or a dead daemon has its own alert, and loses no link.
      - alert: StreamgcLinkLost
        expr: >
          (
            (
              max_over_time(streamgc_decision[5m]) == 1
              unless streamgc_decision == 1
              unless on (instance, stream) streamgc:started_afresh:5m
            ) or (
              streamgc_decision < 1
              and last_over_time(streamgc_decision[1h] offset 5m) == 1
              unless on (instance, stream) streamgc:started_afresh:1h
            )
          )
          and on (instance, stream) streamgc_feed_silent == 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }}: {{ $labels.source }} no longer drives {{ $labels.target }}"

      # After a kill a count goes back to its checkpoint and catches up, which is no rise.
      - alert: StreamgcNetworkChanged
        expr: >
          (
            streamgc_changes_total > min_over_time(streamgc_changes_total[5m])
            or streamgc_changes_total > last_over_time(streamgc_changes_total[1d] offset 5m)
          )
          unless (
            resets(streamgc_changes_total[15m]) > 0
            and streamgc_changes_total == max_over_time(streamgc_changes_total[10m] offset 5m)
          )
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }}: network strength has changed"

      # A daemon that has been away is silent until its first sample, so it gets a minute.
      - alert: StreamgcFeedSilent
        expr: >
          last_over_time(streamgc_feed_silent[90s]) == 1
          unless (
            max_over_time(streamgc_feed_silent[1h] offset 1m) == 0
            and on (instance) time() - process_start_time_seconds < 60
          )
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.stream }}: no samples are arriving, so no decision is current"

      - alert: StreamgcSourceDown
        expr: >
          last_over_time(streamgc_source_up[90s]) == 0
          unless on (instance, stream) last_over_time(streamgc_stream_up[90s]) == 0
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }}: {{ $labels.address }} is not connected"

      - alert: StreamgcBehind
        expr: last_over_time(streamgc_source_behind_seconds[90s]) > 30
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }}: {{ $labels.address }} sends more than the daemon can read"

      # The third case is the first drop for a reason, which has no series before it.
      - alert: StreamgcSamplesDropped
        expr: >
          streamgc_dropped_samples_total{reason!="duplicate"} > 0
          and (
            streamgc_dropped_samples_total > min_over_time(streamgc_dropped_samples_total[5m])
            or streamgc_dropped_samples_total > last_over_time(streamgc_dropped_samples_total[1d] offset 5m)
            or (
              streamgc_dropped_samples_total
              unless last_over_time(streamgc_dropped_samples_total[1d] offset 5m)
              unless count_over_time(streamgc_dropped_samples_total[1d])
                == on (instance, stream) group_left count_over_time(streamgc_feed_silent[1d])
            )
          )
          unless (
            resets(streamgc_dropped_samples_total[15m]) > 0
            and streamgc_dropped_samples_total == max_over_time(streamgc_dropped_samples_total[10m] offset 5m)
          )
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }}: samples were dropped ({{ $labels.reason }})"

      - alert: StreamgcStreamStopped
        expr: last_over_time(streamgc_stream_up[90s]) == 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.stream }} has stopped with an error; /readyz says which"

      # This count begins at 0 with each start.
      - alert: StreamgcCannotWrite
        expr: >
          increase(streamgc_write_errors_total[5m]) > 0
          or (
            streamgc_write_errors_total > 0
            unless streamgc_write_errors_total == last_over_time(streamgc_write_errors_total[1d] offset 5m)
          )
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }}: the {{ $labels.what }} cannot be written"

      - alert: StreamgcEventsUnsent
        expr: last_over_time(streamgc_unsent_events[90s]) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }}: events are waiting for a receiver that does not take them"

      - alert: StreamgcDown
        expr: up{job="streamgc"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "The daemon at {{ $labels.instance }} does not answer"
