"""The tests that one case must pass for a claim.

A test returns None if the 95% interval allows both answers, and raises NotMeasured if the results
that it needs are missing.
"""

from collections.abc import Callable
from math import inf
from statistics import median

from esbench.paper.settings import ES_SOLVERS, PAPER_THETAS, Experiment
from esbench.render.numbers import ratio
from esbench.report.verdict.evidence import NotMeasured, Trial, required
from esbench.study.cases import CaseResult, Result
from esbench.study.intervals import Interval, Outcome, across, all_of, exact

Test = Callable[[Trial], Outcome]

ONES, RANDOM = Experiment("ones", 1), Experiment("random", 1)
MODEL_SLACK = 0.05
SPECTRUM_SLACK = {"lambda_max": 0.02, "lambda_min": 0.25}


def iteration_gain_over(factor: float) -> Test:
    return lambda trial: trial.speedup(*ES_SOLVERS, timed=False).exceeds(factor)


def time_gain_over(factor: float) -> Test:
    return lambda trial: trial.speedup(*ES_SOLVERS, timed=True).exceeds(factor)


def no_time_is_saved(trial: Trial) -> Outcome:
    return trial.speedup(*ES_SOLVERS, timed=True).at_most(1)


def _iterations(result: Result, case: CaseResult) -> float:
    """The row's count as a user would see it: ICCG's if m̃ = 0, and infinite if unconverged."""
    shown = result if result.row.solves else case.iccg
    return shown.iterations if shown and shown.converged and shown.iterations is not None else inf


def _beats(trial: Trial, rival: CaseResult) -> bool:
    """Whether the trial's best ES row takes fewer iterations than the best with other sampling."""
    case = trial.compared(timed=False)
    if rival.settings.conventions != case.settings.conventions:  # the shifts may differ too
        raise NotMeasured
    ours, theirs = (
        min(_iterations(r, case) for r in each.results.values() if r.row.solver in ES_SOLVERS)
        for each in (case, rival)
    )
    return ours < theirs


def largest_theta_is_best(trial: Trial) -> bool:
    trial.es_results(timed=False)
    case = trial.case()
    counts = [
        [_iterations(case.results[s, theta], case) for theta in PAPER_THETAS] for s in ES_SOLVERS
    ]
    return all(row[0] <= 1.02 * min(row) < inf for row in counts)


def _by_theta(results: list[Result]) -> list[list[Result]]:
    """The results of the two ES solvers at each θ at which both ran."""
    pairs = ([r for r in results if r.row.theta == theta] for theta in PAPER_THETAS)
    return [pair for pair in pairs if len(pair) == len(ES_SOLVERS)]


def iterations_agree(within: float) -> Test:
    def test(trial: Trial) -> bool:
        results = trial.es_results(timed=False)
        counts = ([r.iterations or 0 for r in pair] for pair in _by_theta(results))
        close = all(max(pair) <= (1 + within) * min(pair) for pair in counts)
        return close and all(result.converged for result in results)

    return test


def times_agree(trial: Trial) -> Outcome:
    results = trial.es_results(timed=True)
    speedups = [[trial.speedup_of(result) for result in pair] for pair in _by_theta(results)]
    close = [each.at_most(1.10) for a, b in speedups for each in (a.over(b), b.over(a))]
    return all_of([*close, *(result.converged for result in results)])


def fastest_with_all_samples(trial: Trial) -> Outcome:
    results, samples = trial.converged(*ES_SOLVERS, timed=True), trial.case().settings.samples
    full = [trial.speedup_of(r) for r in results if r.row.m_tilde == samples]
    rest = [trial.speedup_of(r) for r in results if r.row.m_tilde != samples]
    if not full or not rest:
        return bool(full)
    return across(max, rest).over(across(max, full)).at_most(1)


def _costs_over_gamma(trial: Trial) -> list[Interval]:
    """For each ES row, the measured cost of an iteration divided by the paper's prediction."""
    results, case = trial.es_results(timed=True), trial.case()
    costs = [(result.cost_on(trial.kernels), case.gamma(result)) for result in results]
    return required([cost.over(exact(gamma)) for cost, gamma in costs if cost])


def _model_errors(trial: Trial) -> list[Interval]:
    return [cost.relative_error(1) for cost in _costs_over_gamma(trial)]


def model_fits(trial: Trial) -> Outcome:
    return across(median, _model_errors(trial)).at_most(MODEL_SLACK)


def model_misses(trial: Trial) -> Outcome:
    return across(max, _model_errors(trial)).exceeds(MODEL_SLACK)


def costs_more_than_the_model(trial: Trial) -> Outcome:
    return across(median, _costs_over_gamma(trial)).exceeds(1)


def a_beats_b(trial: Trial) -> bool:
    return _beats(trial, trial.case(trial.experiment._replace(sampling="B")))


def _with_residual_sampling(trial: Trial) -> CaseResult:
    """The case that sampled residuals. The paper does not say which b it used, so either counts."""
    for experiment in (ONES, RANDOM):
        if (residuals := experiment._replace(sampled="residual")) in trial.evidence.cases:
            trial.experiment = experiment
            return trial.case(residuals)
    raise NotMeasured


def errors_beat_residuals(trial: Trial) -> bool:
    return _beats(trial, _with_residual_sampling(trial))


def residuals_miss_small_ritz_values(trial: Trial) -> bool:
    return min(_with_residual_sampling(trial).record.ritz_values, default=inf) >= 0.1


def deflation_is_four_times_faster(trial: Trial) -> Outcome:
    return trial.speedup("ES-D-ICCG", timed=True).exceeds(4)


def _near(estimate: float | None, exact: float | None, within: float) -> bool:
    return abs((ratio(estimate, exact) or inf) - 1) <= within


def ritz_value_is_close(trial: Trial) -> bool:
    condition = trial.condition()
    return _near(condition.estimate.lambda_min, condition.lapack.lambda_min, 0.10)


def ritz_vector_is_close(trial: Trial) -> bool:
    if len(overlaps := trial.condition().record.overlaps) < 2:
        raise NotMeasured
    return overlaps[0] >= 0.99 and median(overlaps[1:]) < 1e-3


def condition_is_close(trial: Trial) -> bool:
    estimate, lapack = trial.condition().estimate, trial.condition().lapack
    return all(
        _near(getattr(estimate, end), getattr(lapack, end), slack)
        for end, slack in SPECTRUM_SLACK.items()
    )
