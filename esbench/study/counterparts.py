"""The published numbers as a study of their own, and the published twin of one of our cases."""

from functools import cache

from esbench.paper.matrices import MATRIX_NAMES, is_among
from esbench.paper.published import case_records, condition_records
from esbench.paper.settings import Experiment, experiment_of, follows_protocol
from esbench.store.records import Settings
from esbench.study.cases import Case
from esbench.study.series import Study


@cache
def published_study() -> Study:
    return Study([*case_records(), *condition_records()])


def counterpart(case: Case) -> Case | None:
    """The published case that this one repeats, if any."""
    if not is_among(case.matrix, MATRIX_NAMES):
        return None
    return next((c for c in published_like(case.settings) if c.label == case.matrix.name), None)


def published_like(settings: Settings) -> list[Case]:
    """The cases of the paper's table with these settings, if it has one."""
    return _tables().get(experiment_of(settings), []) if follows_protocol(settings) else []


@cache
def _tables() -> dict[Experiment, list[Case]]:
    return {experiment_of(s.members[0].settings): s.members for s in published_study().series}
