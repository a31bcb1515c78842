"""Estimates the memory of a job before it reads rows. `benchmarks/budget.py` checks the figures."""

from dataclasses import replace

from clustering.features.budget import Budget, Needs, reading_needs
from clustering.features.sample import sample_sizes
from clustering.features.source import Source
from clustering.fitting.limited import limited_routes
from clustering.fitting.routes import Routes
from clustering.job.keys import BaseJob, Job, ks_of, models_of
from clustering.models.contract import Nested
from clustering.models.kmeans.border import border_rows
from clustering.models.mixture.growth import covariance_types
from clustering.registry import model_class
from clustering.stages.workspace import Workspace

_CHOOSER_COPIES = 3  # of the sample: jittered, and as the rows that scores share
_VALLEY_COPIES = 4  # more in a thread that seeks valleys: two thinned, and one in float64
_TRIAL_COPIES = 3  # of a fit's parameters: themselves, their statistics, and the kernel's form
_NESTED_TRIALS = 6  # trials' worth in all, where one fit is cut at every K
_FINALISTS = 2  # at each K, as a rule
_MODEL_COPIES, _SUMMARY_COPIES = 4, 8  # of the centres: in a stored model, and to label a block


def routes_for(source: Source, job: Job) -> Routes:
    """Pick the routes of the job's fits, for the columns that the `source` has now."""
    ks = ks_of(job, len(source.class_rows))
    pick = limited_routes if job.sizes else Routes.pick
    return pick(models_of(job), ks, source.columns.width, job.search == "full")


def plan_memory(source: Source, job: BaseJob, space: Workspace, clusters: int = 0) -> Budget:
    """Share the memory among the fits, the threads and the block store.

    A scoring job has no fits, but the `clusters` of its models.
    """
    table, d = source.table, source.columns.width
    in_lists = sum(column.width or 0 for column in source.columns.used)
    read = [*source.decoder.reads, *source.columns.beside]
    counted = [column.name for column in source.columns.described if column.category]
    needs, numbers = reading_needs(table, d, in_lists, read, counted), 0
    if isinstance(job, Job):
        ks = [k for k in ks_of(job, len(source.class_rows)) if k <= table.rows]
        types, routes = job.covariance or covariance_types(d)[-1:], routes_for(source, job)
        for model in map(model_class, models_of(job)):
            nested = issubclass(model, Nested)  # its Ks are cuts of one fit
            for k in ks[-1:] if nested else ks:
                route = routes.of(model.name, k)
                restarts = job.restarts if route.restarts else 0
                trials = _NESTED_TRIALS if nested else restarts + route.spare_trials
                numbers += model.parameter_size(k, d, table.rows, types) * _TRIAL_COPIES * trials
        sizes = sample_sizes(table.rows, d + 1, max(ks, default=1), routes.sample_rows)
        sample, larger = (4 * (d + 1) * min(table.rows, rows) for rows in sizes)
        # The larger sample is held twice while it is drawn, and while it is cut into blocks.
        copies = max(larger, _CHOOSER_COPIES * sample)
        fitting = max(_VALLEY_COPIES * sample, larger)
        needs = replace(needs, shared=8 * numbers + larger, fitting=fitting, copies=copies)
        if job.sizes and ks:
            fits = job.restarts if job.search == "full" else _FINALISTS
            needs = _with_borders(needs, ks, d, table.rows, fits, len(table.spans(d)).bit_length())
    else:
        # A thread also holds a mean and a scatter for each level of the tree of merges.
        size, levels = 8 * clusters * d, len(table.spans(d)).bit_length()
        reading = needs.reading + size * (_SUMMARY_COPIES + 2 * levels)
        needs = replace(needs, shared=size * _MODEL_COPIES, reading=reading)
    remedy = ", or lower --k or --restarts, use fewer features, or for a mixture --covariance diag"
    return space.fit_budget(table.rows * d, needs, remedy * (8 * numbers > needs.least / 4))


def _with_borders(needs: Needs, ks: list[int], d: int, rows: int, fits: int, levels: int) -> Needs:
    """Add what limited sizes need: so many `fits` at each K bring back rows from every pass."""
    drawn = {k: min(rows, border_rows(k, d)) for k in ks}
    borders, costs = 4 * (d + 3) * sum(drawn.values()) * fits, 4 * ks[-1] * drawn[ks[-1]]
    shared = needs.shared + borders + costs + 16 * ks[-1] ** 2
    return replace(needs, shared=shared, fitting=needs.fitting + borders * levels)
