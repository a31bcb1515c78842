"""`model: auto`: compares quick fits of the models on a few thousand rows, and recommends one."""

from dataclasses import replace

from clustering.fitting.nested import cuts_of_block
from clustering.fitting.search import search_sample
from clustering.fitting.trials import Plan, Slot, Sweep, Trial, best
from clustering.models.contract import Model
from clustering.models.kmeans import KMeans
from clustering.models.merged import Merged
from clustering.models.mixture import Mixture
from clustering.models.mixture.growth import quick_mixtures, small_sample
from clustering.selection.choice import Choice, Chooser, probes_for

_RESTARTS = 3


def compare(chooser: Chooser, plan: Plan) -> dict[str, Choice]:
    sample = chooser.sample
    block = small_sample(sample.block, max(plan.ks), plan.seed)
    small = (
        sample if block.shape == sample.block.shape else replace(sample, block=block, whole=False)
    )
    ks = sorted([*plan.ks, *probes_for(plan.ks, sample.ks)])

    def sweep_of(kind: type[Model]) -> Sweep:
        if kind is KMeans:
            quick = replace(plan, models=[kind], ks=ks, restarts=min(plan.restarts, _RESTARTS))
            return search_sample(small, quick, chooser.workers)
        if kind is Mixture:
            fits = quick_mixtures(block, ks, plan.settings, plan.seed)
        else:
            fits = cuts_of_block(Merged, block, plan.ks, plan)
        fits.sort(key=lambda fit: len(fit.model.centers))
        return {Slot.of(fit.model): [Trial(0, fit.statistics.objective, fit)] for fit in fits}

    choices = {}
    for kind, sweep in zip(plan.models, chooser.workers.map(sweep_of, plan.models), strict=True):
        own = replace(chooser, searched=sweep, sample=small, rows=min(chooser.rows, block.shape[1]))
        trials = [best(trials) for slot, trials in sweep.items() if slot.k in plan.ks]
        choices[kind.name] = own.choose(trials, "auto")
    return choices
