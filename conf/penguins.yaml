# Five penguins of each species are known. Which are the other 329? See `class` in the labels.
data: ../data/penguins.parquet
features: [bill_length_mm, bill_depth_mm, flipper_length_mm, body_mass_g, island] # island is a category
label: known_species
keep: species # the answers, to compare with
missing: drop
model: gmm
covariance: tied
out: ../clustering-output/penguins
