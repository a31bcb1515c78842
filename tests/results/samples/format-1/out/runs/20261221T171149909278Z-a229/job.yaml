data:
- /srv/sample/table.parquet
out: /srv/sample/out
keep: null
weight: null
where: null
missing_values: null
separator: null
decimal: null
encoding: null
header: null
probabilities: false
memory: null
workers: null
scratch: null
prefect: null
features: null
exclude: []
missing: mean
scale: standard
log: []
metric: euclidean
model:
- kmeans
- gmm
k: 2..4
restarts: 1
init: k-means++
search: sample
covariance:
- full
criterion: auto
max_iter: 300
tol: null
seed: 0
