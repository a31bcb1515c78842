"""Makes up a shop's customers for docs/walkthrough.md: `python data/make_customers.py FOLDER`."""

import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

# Each kind's share, and its mean orders a year, basket value and days since the last order.
SHARES = [0.5, 0.3, 0.2]
MEANS = np.array([[30, 40, 12], [8, 160, 40], [5, 45, 220]])


def write(path: Path, rows: int, shares: list[float], seed: int) -> None:
    random = np.random.default_rng(seed)
    means = MEANS[random.choice(len(MEANS), rows, p=shares)]
    orders, basket, days_away = random.normal(means, 0.15 * means).T
    columns = {
        "customer_id": np.arange(rows) + 10_000 * seed,
        "city": random.choice(["Leeds", "Lyon", "Porto"], rows),
        "orders": orders.round().astype(int),
        "basket": basket.round(2),
        "days_away": days_away.round().astype(int),
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(columns), path)


folder = Path(sys.argv[1])
write(folder / "customers.parquet", 3000, SHARES, seed=1)
write(folder / "days/2026-01-30.parquet", 1000, SHARES, seed=2)
write(folder / "days/2026-01-31.parquet", 1000, [0.3, 0.3, 0.4], seed=3)  # more have lapsed
