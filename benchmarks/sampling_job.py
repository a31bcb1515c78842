"""What a capable user would write: fit a sample with scikit-learn, and label file by file.

Usage: sampling_job.py DATA OUT. It prints the chosen K, and each K's centres.
"""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans
from sklearn.metrics import silhouette_score
from sklearn.preprocessing import StandardScaler

SAMPLE, JUDGED = 100_000, 3000

if __name__ == "__main__":
    files, out = sorted(Path(sys.argv[1]).glob("*.parquet")), Path(sys.argv[2])
    random, parts = np.random.default_rng(0), []
    for file in files:
        frame = pd.read_parquet(file)
        parts.append(frame.sample(min(SAMPLE // len(files), len(frame)), random_state=random))
    scaler = StandardScaler()
    sample = scaler.fit_transform(pd.concat(parts))
    fits = [KMeans(k, n_init=10, random_state=0).fit(sample) for k in range(2, 13)]
    judged = {"sample_size": JUDGED, "random_state": 0}
    best = max(fits, key=lambda fit: silhouette_score(sample, fit.labels_, **judged))
    out.mkdir(exist_ok=True)
    for file in files:
        labels = best.predict(scaler.transform(pd.read_parquet(file)))
        pd.DataFrame({"cluster": labels}).to_parquet(out / file.name)
    centers = {f.n_clusters: scaler.inverse_transform(f.cluster_centers_).tolist() for f in fits}
    print(json.dumps({"k": best.n_clusters, "centers": centers}))
