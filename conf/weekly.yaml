# Refit the segments every Monday. With nightly.yaml: clustering serve conf/weekly.yaml conf/nightly.yaml
data: ../data/flights.parquet # for your own table, such as s3://lake/events/
features: [dep_delay, arr_delay, air_time, distance]
missing: drop
k: 2..8
out: ../clustering-output/segments # segments keep their ids from run to run
# A refit that fails these is held for you to look at, and the live one stays: docs/going-live.md
require: rows_ratio > 0.5 and retired == 0 and drift == false
retain: 12
schedule: "0 4 * * MON"
timezone: America/New_York
