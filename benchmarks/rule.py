"""Fits the weights by which K and the model are chosen, and judges the rule on unseen tables.

records.parquet holds the evidence on every candidate of every table, with the candidate's adjusted
Rand index against the known groups. So a rule is tried in seconds. `--record` measures them again,
which is due whenever the pool or the evidence has changed, and needs CLUSTERING_PUBLIC_DATA.
"""

import argparse
import logging
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy.optimize import minimize
from sklearn.metrics import adjusted_rand_score

from benchmarks.labelled import Labelled, made_table, part_of, public_tables
from benchmarks.markdown import row, table
from clustering import Job
from clustering.fitting.trials import Slot
from clustering.inputs.batch import Batch
from clustering.selection import rule
from clustering.selection.rule import Decision, Evidence
from clustering.stages.context import open_run
from clustering.stages.pipeline import load, prepare, scan, search

RECORDS = Path(__file__).with_name("records.parquet")
KINDS = ("labelled", "parts", "made", "shapes")  # the last are never fitted to

_PARTS, _MADE, _FOLDS, _RIDGE = 4, 60, 10, 1e-3
_SCORES = ("consensus", "neighbours", "silhouette", "isolation", "elbow", "bic_gain", "tree")
_FIELDS = ("asked", "tiny", "groups", "separate", "dips", "traced")


class Case(NamedTuple):
    """The records of one table."""

    kind: str
    source: str  # the table that it was taken from, which decides its fold
    grouped: bool
    pool: list[Evidence]
    index: dict[Slot, float]  # each candidate's adjusted Rand index


def all_tables() -> Iterator[tuple[str, Labelled]]:
    for whole in public_tables("labelled"):
        yield "labelled", whole
        yield from (("parts", part_of(whole, seed)) for seed in range(_PARTS))
    yield from (("made", made_table(seed)) for seed in range(_MADE))
    yield from (("shapes", shape) for shape in public_tables("shapes"))


def measured(known: Labelled) -> Iterator[dict[str, Any]]:
    """Run a job up to its comparison of the candidates, and yield a record of each."""
    with tempfile.TemporaryDirectory() as folder:
        known.rows.to_parquet(data := Path(folder, "rows.parquet"), index=False)
        with open_run(Job(data=data, out=Path(folder, "out"), model="auto", k="2..12")) as run:
            load(run)
            features = prepare(run, scan(run))
            [comparison] = search(run, features).comparisons.values()
    raw = features.source.decoder.decode(Batch(pa.table(known.rows).to_batches()))
    block = features.scaler.transform(features.scaler.set_aside(raw)[0])
    truth = known.truth[raw.used]
    for e in comparison.pool:
        labels = comparison.fits[e.slot].model.labels(block)
        yield {
            "source": known.name,
            "grouped": comparison.grouped,
            **e.slot._asdict(),
            **{name: getattr(e, name) for name in _FIELDS},
            **{name: round(e.scores.get(name, np.nan), 4) for name in _SCORES},
            "agreement": [round(100 * e.agreement[other.slot]) for other in comparison.pool],
            "index": round(adjusted_rand_score(truth[truth >= 0], labels[truth >= 0]), 3),
        }


def record() -> None:
    tables = enumerate(all_tables())
    rows = [{"case": i, "kind": kind, **own} for i, (kind, t) in tables for own in measured(t)]
    pd.DataFrame(rows).to_parquet(RECORDS, compression="zstd", index=False)


def cases() -> Iterator[Case]:
    for _, records in pd.read_parquet(RECORDS).groupby("case"):
        rows = records.to_dict("records")
        slots = [
            Slot(r["model"], None if pd.isna(r["variant"]) else r["variant"], r["k"]) for r in rows
        ]
        pool = [
            Evidence(
                slot,
                {name: r[name] for name in _SCORES if name != "tree" or r["model"] == "merged"},
                dict(zip(slots, r["agreement"] / 100, strict=True)),
                *(r[name] for name in _FIELDS),
            )
            for slot, r in zip(slots, rows, strict=True)
        ]
        index = dict(zip(slots, records["index"], strict=True))
        yield Case(rows[0]["kind"], rows[0]["source"], rows[0]["grouped"], pool, index)


def fitted_weights(training: Sequence[Case], names: Sequence[str]) -> dict[str, float]:
    """Maximise the expected index of a softmax choice, with a ridge. The positive ones add to 1."""
    parts, indices = [], []
    for case in (case for case in training if case.kind != "shapes"):
        pool = [e for e in case.pool if e.asked and not e.tiny and e.merit("silhouette") > -1]
        own = np.array([[rule.blend(e.scores, e.slot.k, {n: 1}) for n in names] for e in pool])
        parts.append(own - own.mean(axis=0))
        indices += [case.index[e.slot] for e in pool]
    sizes, spreads = list(map(len, parts)), np.vstack(parts).std(axis=0)
    values, starts = np.vstack(parts) / spreads, np.cumsum([0, *sizes[:-1]])

    def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
        odds = np.exp(values @ weights)
        chances = odds / np.add.reduceat(odds, starts).repeat(sizes)
        expected = np.add.reduceat(chances * indices, starts)
        slope = chances * (indices - expected.repeat(sizes)) @ values / len(parts)
        return _RIDGE * weights @ weights - expected.mean(), 2 * _RIDGE * weights - slope

    weights = minimize(loss, np.zeros(len(names)), jac=True).x / spreads
    return dict(zip(names, (weights / weights[weights > 0].sum()).tolist(), strict=True))


def decided(case: Case, weights: Mapping[str, float], **blind: Any) -> Decision:
    """Apply the rule with these `weights`, as if all evidence had the values in `blind`."""
    pool = [
        replace(e, scores={**e.scores, "score": rule.blend(e.scores, e.slot.k, weights)}, **blind)
        for e in case.pool
    ]
    return rule.recommend(rule.decide(pool), case.grouped, ())


def held_out_weights(everything: Sequence[Case], names: Sequence[str]) -> dict[str, Any]:
    """Return, for each source table, weights that were fitted without it or any part of it."""
    sources, found = sorted({case.source for case in everything}), {}
    for fold in (sources[i::_FOLDS] for i in range(_FOLDS)):
        training = [case for case in everything if case.source not in fold]
        found |= dict.fromkeys(fold, fitted_weights(training, names))
    return found


def judge() -> None:
    everything, names = list(cases()), list(rule.WEIGHTS)

    def show(title: str, index: Callable[[Case], float]) -> None:
        means = (np.mean([index(c) for c in everything if c.kind == kind]) for kind in KINDS)
        row(title, *(f"{mean:.3f}" for mean in means))

    def winner(weights: dict[str, Any], **blind: Any) -> Callable[[Case], float]:
        return lambda case: case.index[decided(case, weights[case.source], **blind).winner.slot]

    def best_of_four(case: Case) -> float:
        decision = decided(case, held_out[case.source])
        return max(case.index[e.slot] for e in (decision.winner, *rule.alternatives(decision)))

    table("mean index, cross-validated", *KINDS)
    show("the rule", winner(held_out := held_out_weights(everything, names)))
    for name in names:
        others = [other for other in names if other != name]
        show(f"without {name}", winner(held_out_weights(everything, others)))
    show("without valleys", winner(held_out, groups=1, separate=False, traced=False))
    show("without dips", winner(held_out, dips=False))
    show("without tracing", winner(held_out, traced=False))
    show("the best of it and its alternatives", best_of_four)
    show("with hindsight", lambda case: max(case.index[e.slot] for e in case.pool if e.asked))
    weights = fitted_weights(everything, names)
    print("\nWEIGHTS =", {name: round(weight, 2) for name, weight in weights.items()})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--record", action="store_true")
    logging.getLogger("clustering").setLevel(logging.ERROR)
    if parser.parse_args().record:
        record()
    judge()
