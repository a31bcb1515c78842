# Deployments for a work pool. Its workers need clustering-flows installed, and no checkout.
#   prefect work-pool create clustering --type process
#   prefect deploy --all
#   prefect worker start --pool clustering
# `job` has the keys of a job file. Write absolute paths or URLs: a worker has a folder of its own.
name: clustering-flows
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: .

deployments:
  - name: weekly
    entrypoint: clustering.flows.train
    work_pool:
      name: clustering
    schedules:
      - cron: "0 4 * * MON"
        timezone: UTC
    parameters:
      job:
        data: ["{{ $CLUSTERING_LAKE }}/events"]
        out: "{{ $CLUSTERING_LAKE }}/segments"
        k: 2..8
        require: rows_ratio > 0.5 and retired == 0 and drift == false
        timezone: UTC

  - name: nightly
    entrypoint: clustering.flows.score
    work_pool:
      name: clustering
    schedules:
      - cron: "0 5 * * *"
        timezone: UTC
    parameters:
      job:
        fitted: "{{ $CLUSTERING_LAKE }}/segments"
        data: ["{{ $CLUSTERING_LAKE }}/events/day={date}"]
        date: yesterday
        out: "{{ $CLUSTERING_LAKE }}/scores"
        table: "{{ $CLUSTERING_LAKE }}/labels" # Delta; the workers need the extra delta
        require: rows_ratio > 0.5 and largest < 0.95
        timezone: UTC
