# For ../compose.yaml. A service's name resolves to each of its containers, so each is scraped.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: cflat
    dns_sd_configs:
      - names: [gateway]
        type: A
        port: 8000
        refresh_interval: 15s
      - names: [worker, consumer, resummarizer, builder, watcher, tracker, feed]
        type: A
        port: 9100
        refresh_interval: 15s
