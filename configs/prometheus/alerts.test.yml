# promtool test rules configs/prometheus/alerts.test.yml
rule_files:
  - alerts.yml
evaluation_interval: 1m

tests:
  - name: a link appears, stays and is lost
    interval: 1m
    input_series:
      - series: streamgc_decision{instance="i", stream="s", source="a", target="b"}
        values: 0x9 1x9 -1x9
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
      - series: streamgc_decision{instance="i", stream="s", source="a", target="b"}
        values: 1x9 -2x9 1x9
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
