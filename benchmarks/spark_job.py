"""The job as a user of Spark would write it: `spark_job.py DATA OUT`. It prints JSON."""

import json
import os
import sys
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import psutil
from pyspark.ml.clustering import KMeans
from pyspark.ml.evaluation import ClusteringEvaluator
from pyspark.ml.feature import StandardScaler, VectorAssembler
from pyspark.sql import SparkSession

_SETTINGS = {"spark.driver.memory": "8g", "spark.ui.enabled": False}


def main(data: str, out: str) -> None:
    seconds = Counter[str]()

    @contextmanager
    def stage(name: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        seconds[name] += time.perf_counter() - began

    with stage("start"):
        os.environ["SPARK_LOCAL_IP"] = "127.0.0.1"
        session = SparkSession.builder.master("local[*]").config(map=_SETTINGS).getOrCreate()
    with stage("scale"):
        table = session.read.parquet(data)
        table = VectorAssembler(inputCols=table.columns, outputCol="raw").transform(table)
        scaler = StandardScaler(inputCol="raw", outputCol="features", withMean=True).fit(table)
        rows = scaler.transform(table).select("features").cache()
        rows.count()
    with stage("fit"):
        models = [KMeans(k=k, seed=0).fit(rows) for k in range(2, 13)]
    with stage("choose"):
        best = max(models, key=lambda model: ClusteringEvaluator().evaluate(model.transform(rows)))
    with stage("label"):
        best.transform(rows).select("prediction").write.parquet(out)
    centers = {model.getK(): [c.tolist() for c in model.clusterCenters()] for model in models}
    # Java's heap does not shrink, so what it holds at the end stands for its peak.
    held = sum(child.memory_info().rss for child in psutil.Process().children(recursive=True))
    session.stop()
    print(json.dumps({"seconds": seconds, "centers": centers, "peak": held / 1e6}))


if __name__ == "__main__":
    main(*sys.argv[1:])
