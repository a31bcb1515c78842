# Label yesterday's partition every night, with the latest segments of weekly.yaml.
fitted: ../clustering-output/segments
data: ../events/day={date-1}/ # your partitions; a backfill is: clustering run conf/nightly.yaml --date 2026-01-31
out: ../clustering-output/scores
schedule: "0 5 * * *"
timezone: America/New_York
