# As ../prometheus/prometheus.yml, with the daemon's name inside Compose.
global:
  scrape_interval: 5s
  evaluation_interval: 5s
rule_files:
  - alerts.yml
scrape_configs:
  - job_name: streamgc
    static_configs:
      - targets: ["streamgc:9464"]
