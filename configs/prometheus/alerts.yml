# Each alert about something that happened stays for five minutes.
groups:
  - name: streamgc
    rules:
      # A link that returns with its feed is not news.
      - alert: StreamgcLinkAppeared
        expr: >
          streamgc_decision == 1
          unless (min_over_time(streamgc_decision[5m]) == 1 and streamgc_decision offset 5m)
          unless on (instance, stream) max_over_time(streamgc_feed_silent[5m]) == 1
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.stream }}: {{ $labels.source }} now drives {{ $labels.target }}"

      # A silent feed or a dead daemon has its own alert, and loses no link.
      - alert: StreamgcLinkLost
        expr: >
          (max_over_time(streamgc_decision[5m]) == 1 unless streamgc_decision == 1)
          and on (instance, stream) streamgc_feed_silent == 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }}: {{ $labels.source }} no longer drives {{ $labels.target }}"

      - alert: StreamgcNetworkChanged
        expr: increase(streamgc_changes_total[5m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }}: network strength has changed"

      - alert: StreamgcFeedSilent
        expr: streamgc_feed_silent == 1
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.stream }}: no samples are arriving, so no decision is current"

      # The second half catches the first drop for a new reason, which has no series before it.
      - alert: StreamgcSamplesDropped
        expr: >
          increase(streamgc_dropped_samples_total{reason!="duplicate"}[5m]) > 0
          or (
            streamgc_dropped_samples_total{reason!="duplicate"} > 0
            unless streamgc_dropped_samples_total offset 5m
          )
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }}: samples were dropped ({{ $labels.reason }})"

      - alert: StreamgcStreamStopped
        expr: streamgc_stream_up == 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.stream }} has stopped with an error; /readyz says which"

      - alert: StreamgcCannotWrite
        expr: >
          increase(streamgc_write_errors_total[5m]) > 0
          or (streamgc_write_errors_total > 0 unless streamgc_write_errors_total offset 5m)
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }}: the {{ $labels.what }} cannot be written"

      - alert: StreamgcDown
        expr: up{job="streamgc"} == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "The daemon at {{ $labels.instance }} does not answer"
