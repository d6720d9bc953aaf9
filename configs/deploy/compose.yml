# A whole stack on one machine, fed by a simulated plant:
#   docker compose --file configs/deploy/compose.yml up --build
# Grafana is at http://127.0.0.1:3000 and the live page at http://127.0.0.1:9464.
# Every port is published on loopback only, since neither the broker nor Grafana asks for a password.
name: streamgc

x-service: &service
  restart: unless-stopped
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "3"}

services:
  mosquitto:
    <<: *service
    mem_limit: 512m
    image: eclipse-mosquitto:2.0.22
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - broker:/mosquitto/data

  streamgc:
    <<: *service
    mem_limit: 2g    # it takes in only the channels that fit
    build: &build
      context: ../..
      dockerfile: configs/deploy/Dockerfile
    init: true
    # On a bad config it is not restarted: it stays up, unhealthy, with the reason in its log.
    entrypoint: [sh, /etc/streamgc/once.sh, streamgc]
    command: [run, --config, /etc/streamgc/streamgc.toml]
    ports: ["127.0.0.1:9464:9464"]
    volumes:
      - ./once.sh:/etc/streamgc/once.sh:ro
      - ./streamgc.toml:/etc/streamgc/streamgc.toml:ro
      - state:/var/lib/streamgc
    stop_grace_period: 30s

  # Remove this once your own sensors publish.
  plant:
    <<: *service
    mem_limit: 512m
    build: *build
    command: [simulate, switching, --rate, "50", --publish, "mqtt://mosquitto:1883/plant"]
    healthcheck: {disable: true}
    depends_on: [mosquitto]

  prometheus:
    <<: *service
    mem_limit: 1g
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - series:/prometheus

  grafana:
    <<: *service
    mem_limit: 512m
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/streamgc.json
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/etc/grafana/dashboards:ro

volumes:
  broker:
  state:
  series:
