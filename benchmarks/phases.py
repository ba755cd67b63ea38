"""Volumes of three phases from 24 slices, against their scans. `python -m benchmarks.phases` times them."""

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

import sweep
from benchmarks.harness import DATA, cpu_seconds, heading, line
from benchmarks.quality import annealed, fitted, two_digits
from benchmarks.rocks import measured, sample_of
from sweep.measures.counts import tally_sample
from sweep.reconstruction.auto.choice import AutoChoice, PhaseChoice
from sweep.reconstruction.targets.fitting import prepare, staged_for
from sweep.samples.sample import Sample
from sweep.transport.conductivity import effective_conductivity
from sweep.volumes.volume import Labels

NAMES = {"0": 0, "1": 1, "2": 2}
VOLUMES = {
    "electrode": {"path": "formats/electrode.tiff", "phases": {"0": 0, "1": 85, "2": 170}, "subsample": 2},
    "binder": {"path": "phases/binder.npz"},
    "anode_coarse": {"path": "phases/anode_coarse.npz"},
    "anode_small": {"path": "phases/anode_small.npz"},
    "estaillades": {"path": "phases/estaillades.npz", "subsample": 2},
}
_SIDE, _SEEDS = 128, 3
_TOUCHING, _SPANNING = 0.01, 1e-3
"""Of all the interface, and of the phase's own fraction: less counts as a pair that does not touch, or as no path."""


def labels_of(name: str) -> Labels:
    keys = {"phases": NAMES, **VOLUMES[name]}
    return sweep.read_volume(DATA / keys.pop("path"), **keys).values


def slices_of(labels: Labels) -> Sample:
    return sample_of(labels, "slices").with_phases(list(NAMES))


def figures_of(labels: Labels) -> np.ndarray:
    """Each phase's conductivity, the three areas, and the triple-phase boundary."""
    found = sweep.measure(labels, phases=NAMES, only="interface_area,triple_phase_boundary")
    conductivities = [(1 / measured(labels == phase, "formation_factor").formation_factor).mean() for phase in range(3)]
    return np.array([*conductivities, *found.interface_area.values[np.triu_indices(3, 1)], found.triple_phase_boundary])


def quality_table() -> Iterator[str]:
    yield heading("Scan", "Start", "Conductivity of phases 0, 1, 2", "Areas 0–1, 0–2, 1–2", "Triple-phase boundary")
    errors = []
    for name in VOLUMES:
        wanted = figures_of(labels := labels_of(name))
        (recipe,), targets = fitted(slices_of(labels), ["auto"], _SIDE)
        found = np.mean([figures_of(annealed(recipe, targets, seed)) for seed in range(_SEEDS)], axis=0)
        touches = wanted[3:6] > _TOUCHING * wanted[3:6].sum()
        counts = np.array(
            [*(wanted[:3] > _SPANNING * np.bincount(labels.ravel()) / labels.size), *touches, touches.all()]
        )
        ratios = np.divide(found, wanted, out=np.full(7, np.nan), where=counts)
        errors.append(abs(ratios - 1))
        start = "noise"
        if nest := PhaseChoice.of(targets.fitted(recipe.fit, 3)).nest(0):
            start = f"{nest.phase} {'as' if nest.is_grains else 'between'} grains"
        yield line(name, start, *(", ".join(map(two_digits, part)) for part in np.split(ratios, [3, 6])))
    for words, summary in (("Mean error", np.nanmean), ("Worst", np.nanmax)):
        cells = (f"{summary(part):.1%}" for part in np.split(np.array(errors), [3, 6], 1))
        yield f"| **{words}** | | {' | '.join(cells)} |"


def speed_table(name: str = "electrode", side: int = _SIDE) -> Iterator[str]:
    sample = slices_of(labels_of(name))
    recipes, targets = fitted(sample, ["auto", "auto-second"], side)
    pores, plan = sample.of_phases([0]), AutoChoice.of(targets.fitted(recipes[0].fit, 3)["plan"])
    from_noise = replace(plan, porosity=pores.porosity).as_fitted()
    plain = prepare(pores, recipes[:1], lambda tally, lag: tally_sample(tally, pores, lag), lambda *_: from_noise)
    works = {"Two phases, from noise": (recipes[0], plain)}
    for recipe in recipes:
        is_nested = staged_for(recipe, targets).facts["chosen_start"] == "nested"
        works[f"Three phases, {'nested' if is_nested else 'from noise'}"] = recipe, targets
    seconds = {words: cpu_seconds(functools.partial(annealed, *work, 0), repeats=2) for words, work in works.items()}
    yield f"| {side}³ from 24 slices of {name} | Seconds of one core | Over two phases |\n|---|---|---|"
    yield from (f"| {words} | {own:.1f} | {own / min(seconds.values()):.1f} |" for words, own in seconds.items())


def peer_table(name: str = "anode_coarse") -> Iterator[str]:
    import taufactor

    labels = labels_of(name)
    yield heading(f"Conductivities in {name}", "Ours along z", "TauFactor's")
    for each in ((1, 0.1, 0.01), (1, 0, 0.1), (1e-3, 1, 0)):
        numbered = np.where(np.array(each)[labels] > 0, labels.astype(int) + 1, 0)  # its 0 does not conduct
        solver = taufactor.MultiPhaseSolver(numbered, {at + 1: own for at, own in enumerate(each) if own}, device="cpu")
        solver.solve(verbose=False, conv_crit=1e-3, iter_limit=100_000)
        ours, theirs = effective_conductivity(labels, each)[0], float(np.ravel(solver.D_eff)[0])
        yield line(", ".join(map(str, each)), f"{ours:.5f}", f"{theirs:.5f}")


if __name__ == "__main__":
    print(*speed_table(), sep="\n")
