"""Speed and memory, beside the peers. It prints Markdown tables."""

import argparse
import logging
import platform
import warnings
from functools import partial
from pathlib import Path

from dask.system import CPU_COUNT
from llvmlite.binding import get_host_cpu_name
from sklearn.exceptions import ConvergenceWarning
from threadpoolctl import threadpool_info

from benchmarks import jobs, kmeans, mixtures, peers
from benchmarks.budget import budget
from benchmarks.cluster import cluster, scheduler
from benchmarks.dashboard import dashboard
from benchmarks.disk import disk
from benchmarks.export import export, rules
from benchmarks.limits import limits
from benchmarks.many_clusters import many, most
from benchmarks.measuring import Size
from benchmarks.migration import migration
from benchmarks.reading import reading
from benchmarks.sizes import sizes, sizes_at_scale
from benchmarks.spark import spark
from benchmarks.startup import cold, startup

SIZES = {"full": Size(1, 1, 5), "quick": Size(0.2, 0.02, 1), "tiny": Size(0.005, 0.0005, 1)}


def main() -> None:
    rivals: dict[str, peers.Lloyd] = {}
    parts = {part.__name__: partial(part, peers=rivals) for part in (kmeans.lloyd, kmeans.unpruned)}
    others = mixtures.em, mixtures.passes, mixtures.small
    others += limits, jobs.sweep, jobs.auto, jobs.memory
    others += jobs.growth, jobs.family, jobs.threads, jobs.scoring, startup, reading, cluster
    others += dashboard, migration, jobs.refit, many, most
    others += (sizes,)
    others += rules, export
    parts |= {part.__name__: part for part in others}
    usual = list(parts)
    # These tell nothing at a smaller size, so there they run only if they are named.
    large = {
        part.__name__: part for part in (budget, cold, disk, scheduler, jobs.wide, sizes_at_scale)
    }
    parts |= large | {"spark": spark}

    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(parts)}")
    parser.add_argument("--size", choices=SIZES, default="quick")
    parser.add_argument("--spark", action="store_true", help="add that part, which needs Java")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()}; choose from {', '.join(parts)}")

    warnings.simplefilter("ignore", ConvergenceWarning)
    logging.getLogger("clustering").addHandler(logging.NullHandler())
    print(f"{CPU_COUNT} cores of {get_host_cpu_name()}, Python {platform.python_version()}")
    rivals |= peers.installed()
    # Variables such as OPENBLAS_CORETYPE can slow the peers' matrix products, but not our kernels.
    for own in (own for own in threadpool_info() if own["user_api"] == "blas"):
        print(f"Matrix kernel of {Path(own['filepath']).parent.name}: {own.get('architecture')}")
    names = options.parts or usual + list(large) * (options.size == "full")
    for name in dict.fromkeys(names + ["spark"] * options.spark):
        parts[name](SIZES[options.size])


if __name__ == "__main__":
    main()
