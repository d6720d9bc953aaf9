# promtool test rules configs/prometheus/alerts.test.yml
rule_files:
  - alerts.yml
evaluation_interval: 1m

tests:
  - name: a link appears, stays and is lost
    interval: 1m
    input_series:
      - series: streamgc_direct_strength{instance="i", stream="s", source="a", target="b"}
        values: _x10 1x9 stale
      - series: streamgc_feed_silent{instance="i", stream="s"}
        values: 0x29
    alert_rule_test:
      - {eval_time: 9m, alertname: StreamgcLinkAppeared, exp_alerts: []}
      - eval_time: 11m
        alertname: StreamgcLinkAppeared
        exp_alerts:
          - exp_labels: {severity: info, instance: i, stream: s, source: a, target: b}
            exp_annotations: {summary: "s: a now drives b"}
      - {eval_time: 18m, alertname: StreamgcLinkAppeared, exp_alerts: []}
      - {eval_time: 18m, alertname: StreamgcLinkLost, exp_alerts: []}
      - eval_time: 21m
        alertname: StreamgcLinkLost
        exp_alerts:
          - exp_labels: {severity: warning, instance: i, stream: s, source: a, target: b}
            exp_annotations: {summary: "s: a no longer drives b"}
      - {eval_time: 28m, alertname: StreamgcLinkLost, exp_alerts: []}

  - name: a silent feed neither loses its links nor finds them anew
    interval: 1m
    input_series:
      - series: streamgc_direct_strength{instance="i", stream="s", source="a", target="b"}
        values: 1x9 stale _x9 1x9
      - series: streamgc_feed_silent{instance="i", stream="s"}
        values: 0x9 1x9 0x9
    alert_rule_test:
      - {eval_time: 9m, alertname: StreamgcFeedSilent, exp_alerts: []}
      - eval_time: 11m
        alertname: StreamgcFeedSilent
        exp_alerts:
          - exp_labels: {severity: critical, instance: i, stream: s}
            exp_annotations: {summary: "s: no samples are arriving, so no decision is current"}
      - {eval_time: 11m, alertname: StreamgcLinkLost, exp_alerts: []}
      - {eval_time: 21m, alertname: StreamgcLinkAppeared, exp_alerts: []}

  - name: counters alert for five minutes after they rise
    interval: 1m
    input_series:
      - series: streamgc_changes_total{stream="s"}
        values: 0x9 1x19
      - series: streamgc_dropped_samples_total{stream="s", reason="overload"}
        values: 0x9 40x19
      - series: streamgc_dropped_samples_total{stream="s", reason="late"}
        values: _x20 3x9
      - series: streamgc_dropped_samples_total{stream="s", reason="duplicate"}
        values: 0+1x29
      - series: streamgc_write_errors_total{stream="s", what="checkpoint"}
        values: 0x9 1x19
      - series: up{job="streamgc", instance="i"}
        values: 1x9 0x19
    alert_rule_test:
      - eval_time: 11m
        alertname: StreamgcNetworkChanged
        exp_alerts:
          - exp_labels: {severity: warning, stream: s}
            exp_annotations: {summary: "s: network strength has changed"}
      - {eval_time: 18m, alertname: StreamgcNetworkChanged, exp_alerts: []}
      - eval_time: 11m
        alertname: StreamgcSamplesDropped
        exp_alerts:
          - exp_labels: {severity: warning, stream: s, reason: overload}
            exp_annotations: {summary: "s: samples were dropped (overload)"}
      - {eval_time: 18m, alertname: StreamgcSamplesDropped, exp_alerts: []}
      - eval_time: 21m
        alertname: StreamgcSamplesDropped
        exp_alerts:
          - exp_labels: {severity: warning, stream: s, reason: late}
            exp_annotations: {summary: "s: samples were dropped (late)"}
      - eval_time: 11m
        alertname: StreamgcCannotWrite
        exp_alerts:
          - exp_labels: {severity: warning, stream: s, what: checkpoint}
            exp_annotations: {summary: "s: the checkpoint cannot be written"}
      - eval_time: 12m
        alertname: StreamgcDown
        exp_alerts:
          - exp_labels: {severity: critical, job: streamgc, instance: i}
            exp_annotations: {summary: "The daemon at i does not answer"}

  # In the rest, the hole is at minute 20. The counts rose at minute 1, and those alerts are long over.
  - name: a missed scrape raises no alert
    interval: 1m
    input_series:
      - series: streamgc_direct_strength{instance="i", stream="s", source="a", target="b"}
        values: 1x19 stale 1x29
      - series: streamgc_feed_silent{instance="i", stream="s"}
        values: 0x19 stale 0x29
      - series: streamgc_samples_total{instance="i", stream="s"}
        values: 9000+60x19 stale 10200+60x29
      - series: streamgc_changes_total{instance="i", stream="s"}
        values: 2 3x18 stale 3x29
      - series: streamgc_dropped_samples_total{instance="i", stream="s", reason="late"}
        values: 0 7x18 stale 7x29
      - series: streamgc_write_errors_total{instance="i", stream="s", what="checkpoint"}
        values: 0 4x18 stale 4x29
      - series: streamgc_source_up{instance="i", stream="s", address="one"}
        values: 1x19 stale 1x29
      - series: streamgc_source_behind_seconds{instance="i", stream="s", address="one"}
        values: 0x19 stale 0x29
      - series: streamgc_unsent_events{instance="i", stream="s"}
        values: 0x19 stale 0x29
      - series: streamgc_stream_up{instance="i", stream="s"}
        values: 1x19 stale 1x29
      - series: up{job="streamgc", instance="i"}
        values: 1x19 0 1x29
    promql_expr_test:
      - expr: group by (alertname) (count_over_time(ALERTS{alertstate="firing"}[40m]))
        eval_time: 50m
        exp_samples: []

  - name: a kill and a restart from a checkpoint raise no alert but the daemon's own
    interval: 1m
    input_series:
      - series: streamgc_direct_strength{instance="i", stream="s", source="a", target="b"}
        values: 1x19 stale _x7 1x28
      - series: streamgc_feed_silent{instance="i", stream="s"}
        values: 0x19 stale _x6 1 0x28
      - series: streamgc_samples_total{instance="i", stream="s"}
        values: 9000+60x19 stale _x6 10100+60x29
      - series: streamgc_changes_total{instance="i", stream="s"}
        values: 2 3x18 stale _x6 2 3x28
      - series: streamgc_dropped_samples_total{instance="i", stream="s", reason="late"}
        values: 0 7x18 stale _x6 6 7x28
      - series: streamgc_write_errors_total{instance="i", stream="s", what="checkpoint"}
        values: 0 4x18 stale _x6 0x29
      - series: streamgc_source_up{instance="i", stream="s", address="one"}
        values: 1x19 stale _x6 0 1x28
      - series: streamgc_source_behind_seconds{instance="i", stream="s", address="one"}
        values: 0x19 stale _x6 0x29
      - series: streamgc_unsent_events{instance="i", stream="s"}
        values: 0x19 stale _x6 3 0x28
      - series: streamgc_stream_up{instance="i", stream="s"}
        values: 1x19 stale _x6 1x29
      - series: up{job="streamgc", instance="i"}
        values: 1x19 0x6 1x29
      - series: process_start_time_seconds{instance="i"}
        values: 0x19 stale _x6 1610x29
    promql_expr_test:
      - expr: group by (alertname) (count_over_time(ALERTS{alertstate="firing"}[40m]))
        eval_time: 50m
        exp_samples:
          - {labels: '{alertname="StreamgcDown"}', value: 1}

  - name: a quick restart without a checkpoint raises no alert
    interval: 1m
    input_series:
      - series: streamgc_direct_strength{instance="i", stream="s", source="a", target="b"}
        values: 1x19 stale _x3 1x26
      - series: streamgc_feed_silent{instance="i", stream="s"}
        values: 0x19 stale 0x29
      - series: streamgc_samples_total{instance="i", stream="s"}
        values: 9000+60x19 stale 0+60x29
      - series: streamgc_changes_total{instance="i", stream="s"}
        values: 2 3x18 stale 0x29
      - series: streamgc_dropped_samples_total{instance="i", stream="s", reason="late"}
        values: 0 7x18 stale _x30
      - series: streamgc_write_errors_total{instance="i", stream="s", what="checkpoint"}
        values: 0 4x18 stale 0x29
      - series: streamgc_source_up{instance="i", stream="s", address="one"}
        values: 1x19 stale 0 1x28
      - series: streamgc_source_behind_seconds{instance="i", stream="s", address="one"}
        values: 0x19 stale 0x29
      - series: streamgc_unsent_events{instance="i", stream="s"}
        values: 0x19 stale 0x29
      - series: streamgc_stream_up{instance="i", stream="s"}
        values: 1x19 stale 1x29
      - series: up{job="streamgc", instance="i"}
        values: 1x19 0 1x29
    promql_expr_test:
      - expr: group by (alertname) (count_over_time(ALERTS{alertstate="firing"}[40m]))
        eval_time: 50m
        exp_samples: []

  - name: a missed scrape neither interrupts an alert nor hides what happened in it
    interval: 1m
    input_series:
      - series: streamgc_direct_strength{instance="i", stream="s", source="a", target="b"}
        values: _x21 1x19
      - series: streamgc_direct_strength{instance="i", stream="s", source="b", target="a"}
        values: 1x19 stale
      - series: streamgc_feed_silent{instance="i", stream="s"}
        values: 0x19 stale 0x19
      - series: streamgc_changes_total{instance="i", stream="s"}
        values: 3x19 stale 4x19
      - series: streamgc_dropped_samples_total{instance="i", stream="s", reason="late"}
        values: 7x19 stale 9x19
      - series: streamgc_write_errors_total{instance="i", stream="s", what="checkpoint"}
        values: 4x19 stale 5x19
      - series: streamgc_source_up{instance="i", stream="s", address="one"}
        values: 1x19 stale 1x19
      - series: streamgc_source_up{instance="i", stream="s", address="two"}
        values: 1x9 0x9 stale 0x19
      - series: streamgc_source_behind_seconds{instance="i", stream="s", address="one"}
        values: 0+60x19 stale 60+60x19
      - series: streamgc_unsent_events{instance="i", stream="s"}
        values: 1+1x19 stale 1+1x19
      - series: streamgc_feed_silent{instance="i", stream="t"}
        values: 1x19 stale 1x19
      - series: streamgc_stream_up{instance="i", stream="t"}
        values: 0x19 stale 0x19
    promql_expr_test:
      - expr: group by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="StreamgcFeedSilent"}', value: 1}
          - {labels: '{alertname="StreamgcSourceDown"}', value: 1}
          - {labels: '{alertname="StreamgcBehind"}', value: 1}
          - {labels: '{alertname="StreamgcStreamStopped"}', value: 1}
          - {labels: '{alertname="StreamgcEventsUnsent"}', value: 1}
      - expr: group by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 21m
        exp_samples:
          - {labels: '{alertname="StreamgcFeedSilent"}', value: 1}
          - {labels: '{alertname="StreamgcSourceDown"}', value: 1}
          - {labels: '{alertname="StreamgcBehind"}', value: 1}
          - {labels: '{alertname="StreamgcStreamStopped"}', value: 1}
          - {labels: '{alertname="StreamgcEventsUnsent"}', value: 1}
          - {labels: '{alertname="StreamgcLinkAppeared"}', value: 1}
          - {labels: '{alertname="StreamgcLinkLost"}', value: 1}
          - {labels: '{alertname="StreamgcNetworkChanged"}', value: 1}
          - {labels: '{alertname="StreamgcSamplesDropped"}', value: 1}
          - {labels: '{alertname="StreamgcCannotWrite"}', value: 1}
      - expr: group by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 28m
        exp_samples:
          - {labels: '{alertname="StreamgcFeedSilent"}', value: 1}
          - {labels: '{alertname="StreamgcSourceDown"}', value: 1}
          - {labels: '{alertname="StreamgcBehind"}', value: 1}
          - {labels: '{alertname="StreamgcStreamStopped"}', value: 1}
          - {labels: '{alertname="StreamgcEventsUnsent"}', value: 1}

  - name: what happened during a long restart is raised after it
    interval: 1m
    input_series:
      - series: streamgc_direct_strength{instance="i", stream="s", source="a", target="b"}
        values: _x30 1x19
      - series: streamgc_direct_strength{instance="i", stream="s", source="b", target="a"}
        values: 1x19 stale
      - series: streamgc_feed_silent{instance="i", stream="s"}
        values: 0x19 stale _x9 0x19
      - series: streamgc_changes_total{instance="i", stream="s"}
        values: 3x19 stale _x9 4x19
      - series: streamgc_dropped_samples_total{instance="i", stream="s", reason="late"}
        values: 7x19 stale _x9 9x19
      - series: streamgc_write_errors_total{instance="i", stream="s", what="checkpoint"}
        values: 4x19 stale _x9 2x19
      - series: streamgc_source_up{instance="i", stream="s", address="one"}
        values: 1x19 stale _x9 1x19
      - series: streamgc_source_up{instance="i", stream="s", address="two"}
        values: 1x9 0x9 stale _x9 0x19
      - series: streamgc_source_behind_seconds{instance="i", stream="s", address="one"}
        values: 0+60x19 stale _x9 60+60x19
      - series: streamgc_unsent_events{instance="i", stream="s"}
        values: 1+1x19 stale _x9 1+1x19
      - series: streamgc_feed_silent{instance="i", stream="t"}
        values: 1x19 stale _x9 1x19
      - series: streamgc_stream_up{instance="i", stream="t"}
        values: 0x19 stale _x9 0x19
      - series: up{job="streamgc", instance="i"}
        values: 1x19 0x9 1x19
    promql_expr_test:
      - expr: group by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 25m
        exp_samples:
          - {labels: '{alertname="StreamgcDown"}', value: 1}
      - expr: group by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 31m
        exp_samples:
          - {labels: '{alertname="StreamgcFeedSilent"}', value: 1}
          - {labels: '{alertname="StreamgcBehind"}', value: 1}
          - {labels: '{alertname="StreamgcStreamStopped"}', value: 1}
          - {labels: '{alertname="StreamgcLinkAppeared"}', value: 1}
          - {labels: '{alertname="StreamgcLinkLost"}', value: 1}
          - {labels: '{alertname="StreamgcNetworkChanged"}', value: 1}
          - {labels: '{alertname="StreamgcSamplesDropped"}', value: 1}
          - {labels: '{alertname="StreamgcCannotWrite"}', value: 1}
      - expr: group by (alertname) (ALERTS{alertstate="firing"})
        eval_time: 40m
        exp_samples:
          - {labels: '{alertname="StreamgcFeedSilent"}', value: 1}
          - {labels: '{alertname="StreamgcSourceDown"}', value: 1}
          - {labels: '{alertname="StreamgcBehind"}', value: 1}
          - {labels: '{alertname="StreamgcStreamStopped"}', value: 1}
          - {labels: '{alertname="StreamgcEventsUnsent"}', value: 1}

  - name: an incident lasts through a missed scrape, comes back after a restart, and ends at once
    interval: 1m
    input_series:
      - series: streamgc_first_suspect{instance="i", stream="s", number="1", channel="flow", kind="stuck", text="flow got stuck"}
        values: _x5 1x4 stale 1x3 stale _x4 1x4 stale
      - series: streamgc_incident_open{instance="i", stream="s"}
        values: 0x4 1x4 stale 1x3 stale _x4 1x4 0x9
    alert_rule_test:
      - {eval_time: 4m, alertname: StreamgcIncident, exp_alerts: []}
      - eval_time: 5m
        alertname: StreamgcIncident
        exp_alerts: &incident
          - &first
            exp_labels: {severity: critical, instance: i, stream: s, number: 1}
            exp_annotations: {summary: "s: flow got stuck"}
      - {eval_time: 10m, alertname: StreamgcIncident, exp_alerts: *incident}
      - {eval_time: 20m, alertname: StreamgcIncident, exp_alerts: *incident}
      - {eval_time: 25m, alertname: StreamgcIncident, exp_alerts: []}

  - name: each incident is one alert, whatever is said of it
    interval: 1m
    input_series:
      - series: streamgc_first_suspect{instance="i", stream="s", number="1", channel="flow", kind="stuck", text="flow got stuck"}
        values: 1x10
      - series: streamgc_first_suspect{instance="i", stream="s", number="2", channel="fan", kind="noise", text="fan became noisy"}
        values: _x2 1x2 stale
      - series: streamgc_first_suspect{instance="i", stream="s", number="2", channel="cpu", kind="level", text="cpu rose unexpectedly"}
        values: _x5 1x5
      - series: streamgc_suspect_measured{instance="i", stream="s", number="2", channel="cpu", kind="level"}
        values: _x2 90+1x8
      - series: streamgc_suspect_expected{instance="i", stream="s", number="2", channel="cpu", kind="level"}
        values: _x2 1.2x8
      - series: streamgc_incident_open{instance="i", stream="s"}
        values: 1x10
    alert_rule_test:
      - eval_time: 3m
        alertname: StreamgcIncident
        exp_alerts:
          - *first
          - exp_labels: &second {severity: critical, instance: i, stream: s, number: 2}
            exp_annotations: {summary: "s: fan became noisy"}
      - eval_time: 10m
        alertname: StreamgcIncident
        exp_alerts:
          - *first
          - exp_labels: *second
            exp_annotations: {summary: "s: cpu rose unexpectedly (measured 98, expected 1.2)"}
