# prometheus --config.file=configs/prometheus/prometheus.yml --storage.tsdb.path=data
global:
  scrape_interval: 5s
  evaluation_interval: 5s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: streamgc
    static_configs:
      - targets: ["127.0.0.1:9464"]
    # If the daemon asks for a token:
    # authorization:
    #   credentials_file: /etc/prometheus/streamgc-token
