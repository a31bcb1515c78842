# Which kinds of flights left New York in 2013? Delays and air time are in minutes, distance in miles.
data: ../data/flights.parquet
features: [dep_delay, arr_delay, air_time, distance]
missing: drop # cancelled and diverted flights have no arrival
model: auto
k: 2..8
prefect: true # as a flow; without a Prefect API, on an embedded server
