# Label yesterday's partition every night with the latest segments of weekly.yaml, and add it to one table.
# A backfill is: clustering run conf/nightly.yaml --date 2026-01-01..2026-01-31
fitted: ../clustering-output/segments
data: ../events/day={date}/ # your partitions
date: yesterday
out: ../clustering-output/scores
table: ../clustering-output/labels # Delta, for the dashboard; needs the extra delta
require: rows_ratio > 0.5 and largest < 0.95 # or the run is held, and the table keeps what it has
retain: 30 # runs; the table keeps every day
schedule: "0 5 * * *"
timezone: America/New_York
