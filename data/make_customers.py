"""Makes up a shop's customers for docs/walkthrough.md: `python data/make_customers.py FOLDER`."""

import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

# Five kinds that run into each other: regulars, bulk buyers, the lapsed, browsers and firms.
SHARES = [0.34, 0.2, 0.24, 0.19, 0.03]
# Each kind's median orders a year, basket value and days since the last order.
MEDIANS = np.array([[24, 35, 9], [6, 170, 35], [2, 40, 240], [4, 22, 40], [40, 900, 7]])
CHANNELS = {"app": [0.8, 0.1, 0.2, 0.3, 0], "store": [0.1, 0.7, 0.3, 0.1, 0.1]}  # or else the web
CHURN = np.array([0.04, 0.1, 0.6, 0.3, 0.02])


def write(path: Path, rows: int, shares: list[float], seed: int) -> None:
    random = np.random.default_rng(seed)
    kind = random.choice(len(MEDIANS), rows, p=shares)
    orders, basket, days_away = random.lognormal(np.log(MEDIANS[kind]), 0.6).T
    bounds = np.cumsum(list(CHANNELS.values()), axis=0)[:, kind]
    columns = {
        "customer_id": np.arange(rows) + 10_000 * seed,
        "channel": np.array([*CHANNELS, "web"])[(random.random(rows) > bounds).sum(axis=0)],
        "orders": np.ceil(orders).astype(int),
        "basket": pa.array(basket.round(2), mask=random.random(rows) < 0.02),
        "days_away": days_away.round().astype(int),
        "churned": random.random(rows) < CHURN[kind],
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path)


folder = Path(sys.argv[1])
write(folder / "customers.parquet", 3000, SHARES, seed=1)
write(folder / "days/2026-01-30.parquet", 1000, SHARES, seed=2)
write(folder / "days/2026-01-31.parquet", 1000, [0.2, 0.15, 0.47, 0.15, 0.03], seed=3)  # more lapse
write(folder / "next-month.parquet", 3000, SHARES, seed=4)
