apiVersion: 1
providers:
  - name: streamgc
    type: file
    options:
      path: /etc/grafana/dashboards
