# A whole stack on one machine, fed by a simulated plant:
#   docker compose --file configs/deploy/compose.yml up --build
# Grafana is at http://127.0.0.1:3000 and the live page at http://127.0.0.1:9464.
# Every port is published on loopback only, since neither the broker nor Grafana asks for a password.
name: streamgc

services:
  mosquitto:
    image: eclipse-mosquitto:2
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - broker:/mosquitto/data
    restart: unless-stopped

  streamgc:
    build: &build
      context: ../..
      dockerfile: configs/deploy/Dockerfile
    ports: ["127.0.0.1:9464:9464"]
    volumes:
      - ./streamgc.toml:/etc/streamgc/streamgc.toml:ro
      - state:/var/lib/streamgc
    stop_grace_period: 30s
    restart: unless-stopped

  # Remove this once your own sensors publish.
  plant:
    build: *build
    command: [simulate, switching, --rate, "50", --publish, "mqtt://mosquitto:1883/plant"]
    healthcheck: {disable: true}
    depends_on: [mosquitto]
    restart: unless-stopped

  prometheus:
    image: prom/prometheus
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ../prometheus/alerts.yml:/etc/prometheus/alerts.yml:ro
      - series:/prometheus
    restart: unless-stopped

  grafana:
    image: grafana/grafana
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/streamgc.json
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/dashboards:/etc/grafana/dashboards:ro
    restart: unless-stopped

volumes:
  broker:
  state:
  series:
