# Each alert about something that happened stays for five minutes.
#
# A restart or a missed scrape leaves a hole in every series. So "five minutes ago" is always the
# last value up to then, and an alert about a state bridges a hole of 90 seconds.
groups:
  - name: streamgc
    rules:
      - record: streamgc:started_afresh:1h
        expr: >
          resets(streamgc_samples_total[1h]) > 0
          and 2 * min_over_time(streamgc_samples_total[1h]) < max_over_time(streamgc_samples_total[1h])

      # 1 for a link of the map, and then 0 once, when it has gone. A link stands while its feed is
      # silent or its daemon away, and while a stream without a checkpoint learns its links anew.
      - record: streamgc:linked
        expr: >
          0 * streamgc_direct_strength + 1
          or (
            0 * (last_over_time(streamgc:linked[1h]) == 1)
            and on (instance, stream) (streamgc_feed_silent == 0 unless streamgc:started_afresh:1h)
          ) or (
            last_over_time(streamgc:linked[1h]) == 1
            and on (instance, stream) last_over_time(streamgc_feed_silent[1d])
          )

      # One alert for each incident's number. Its first suspect and its wording may change, and an
      # alert whose labels change pages again, so they are looked up for the annotations alone.
      - alert: StreamgcIncident
        expr: >
          max without (channel, kind, text) (
            streamgc_first_suspect == 1
            or on (instance, stream) (
              last_over_time(streamgc_first_suspect[90s]) == 1
              unless on (instance, stream) streamgc_incident_open
            )
          )
        labels:
          severity: critical
        annotations:
          summary: >-
            {{ $of := printf "{instance=%q,stream=%q,number=%q}" $labels.instance $labels.stream $labels.number -}}
            {{ $labels.stream }}: {{ with printf "streamgc_first_suspect%s or on () last_over_time(streamgc_first_suspect%s[90s])" $of $of | query -}}
            {{ . | first | label "text" }}{{ end -}}
            {{ range printf "streamgc_suspect_measured%s and on (channel) streamgc_first_suspect%s" $of $of | query -}}
            {{ printf " (measured %.5g" .Value }}{{ end -}}
            {{ range printf "streamgc_suspect_expected%s and on (channel) streamgc_first_suspect%s" $of $of | query -}}
            {{ printf ", expected %.5g)" .Value }}{{ end }}

      - alert: StreamgcLinkAppeared
        expr: >
          streamgc:linked == 1
          and (
            min_over_time(streamgc:linked[5m]) == 0
            or (streamgc:linked unless last_over_time(streamgc:linked[1h] offset 5m) == 1)
          )
        labels:
          severity: info
        annotations:
          summary: "{{ $labels.stream }}: {{ $labels.source }} now drives {{ $labels.target }}"

      - alert: StreamgcLinkLost
        expr: min_over_time(streamgc:linked[5m]) == 0 unless streamgc:linked == 1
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
