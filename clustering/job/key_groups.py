"""The order in which `--help` and Prefect's form show a job's keys."""

from collections.abc import Collection

_GROUPS = {
    "common": "fitted data out features model k describe memory date table",
    "columns and rows": "exclude keep categorical label weight where missing missing_values "
    "scale skew log importance metric",
    "text files and workbooks": "separator decimal encoding header sheet",
    "fitting": "criterion sizes min_share covariance linkage restarts init search "
    "max_iter tol seed",
    "results": "names_from probabilities previous require hold force retain",
}
_LAST = "where and when to run"


def grouped(keys: Collection[str]) -> dict[str, list[str]]:
    """Return the `keys` under their headings, with those that most jobs set first."""
    groups = {title: [k for k in names.split() if k in keys] for title, names in _GROUPS.items()}
    groups[_LAST] = [key for key in keys if not any(key in group for group in groups.values())]
    return groups
