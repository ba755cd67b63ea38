"""A study goes on in its results folder by the methods that it began with."""

import logging
from dataclasses import replace

from sweep.reconstruction.auto.start import FITS, VERSION
from sweep.reconstruction.definitions import AUTO, RECIPES
from sweep.results.store.folder import Store
from sweep.results.store.manifest import Manifest
from sweep.samples.keys.spec import SEGMENTATION, SampleSpec
from sweep.study.file import Study
from sweep.study.opening import Opener
from sweep.study.plan import Plan, make_plan

logger = logging.getLogger(__name__)

_BEFORE_IT_WAS_RECORDED = "0.2"


def plan_for(study: Study, store: Store, opener: Opener | None = None) -> Plan:
    """The plan of `study`, to be carried out in `store`."""
    store.check_replaceable()
    manifest = store.stored_manifest()
    entries = manifest.samples if manifest else {}
    stored = {name: sample.get("segmentation", _BEFORE_IT_WAS_RECORDED) for name, sample in entries.items()}
    # A sample that is new to the folder, or renamed, is split like the others.
    usual = min(stored.values(), default=SEGMENTATION)
    samples = dict(study.samples)
    for name, spec in samples.items():
        began_with = stored.get(name, usual)
        if isinstance(spec, SampleSpec) and spec.may_differ_by_release and began_with != SEGMENTATION:
            samples[name] = _kept(name, spec, began_with)
    return make_plan(_with_stored_auto(replace(study, samples=samples), _stored_auto(store, manifest)), opener)


def _stored_auto(store: Store, manifest: Manifest | None) -> str:
    earliest = f"auto-{_BEFORE_IT_WAS_RECORDED}"
    if manifest:
        return manifest.versions.get("auto", earliest)
    # The manifest is lost, or the folder is new. Its fits still tell.
    first, latest = (store.holds_any(f"fit-{FITS[version].name}_") for version in (1, VERSION))
    return earliest if first and not latest else AUTO


def _with_stored_auto(study: Study, began_with: str) -> Study:
    if began_with == AUTO or began_with not in RECIPES:
        return study
    if study.recipes["auto"] != RECIPES["auto"]:
        return replace(study, auto=began_with)
    if "auto" in study.grid.values.get("recipe", ()):
        logger.warning(
            'The recipe "auto" is "%s" here, with which this study began, so that its runs are kept. For today\'s, '
            'name the recipe "%s"',
            began_with,
            AUTO,
        )
    return replace(study, auto=began_with, recipes=study.recipes | {"auto": RECIPES[began_with]})


def _kept(name: str, spec: SampleSpec, release: str) -> SampleSpec:
    if spec.depends_on_release:
        logger.warning(
            "%s: segmented as release %s did, with which this study began, so that its runs are kept. For today's "
            'rules, add `segmentation = "%s"` to the sample; runs whose pores change are then annealed again',
            name,
            release,
            SEGMENTATION,
        )
    return spec.model_copy(update={"segmentation": release})
