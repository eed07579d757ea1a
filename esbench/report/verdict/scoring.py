"""Scoring the claims. Only the paper's matrices, and only textbook times, decide a verdict."""

from collections.abc import Iterable
from functools import cache
from typing import Any

from esbench.paper.matrices import MATRIX_NAMES, is_among
from esbench.paper.settings import PARALLEL_BLOCKS
from esbench.render.numbers import NO_VALUE, counted, listed
from esbench.report.verdict.claims import CLAIMS, Claim
from esbench.report.verdict.evidence import Evidence, NotMeasured, Trial, gather
from esbench.report.verdict.fidelity import fidelity_summary, fidelity_table, opening_table
from esbench.store.records import Kernels
from esbench.study import marks
from esbench.study.counterparts import Fidelity, counterpart, published_study
from esbench.study.series import Study

HOLDS, FAILS, UNDECIDED, OPEN = "holds", "does not hold", "undecided", "not yet measured"


class Tally:
    """How many cases pass a claim's test, of those on which it could be measured."""

    def __init__(self, claim: Claim, matrices: Iterable[Evidence], kernels: Kernels) -> None:
        outcomes = []
        for trial in (Trial(e, each, kernels) for e in matrices for each in claim.experiments):
            try:
                passed = claim.test(trial)
            except NotMeasured:
                continue
            if trial.timed or kernels == "textbook":
                outcomes.append((passed, trial.evidence, trial.mark))
        self.measured = len(outcomes)
        self.met = sum(passed is True for passed, _, _ in outcomes)
        # A case is undecided if its interval straddles the threshold.
        self.undecided = sum(passed is None for passed, _, _ in outcomes)
        self.mark = marks.worst(mark for _, _, mark in outcomes)
        # The matrices that did not pass, and those on which ICCG's count is far off the paper's.
        self.against = list(dict.fromkeys(e.label for passed, e, _ in outcomes if passed is False))
        self.far_off = list(dict.fromkeys(e.label for _, e, _ in outcomes if e.is_far_off))

    def __str__(self) -> str:
        undecided = f", {self.undecided} undecided" if self.undecided else ""
        return f"{self.met} of {self.measured}{self.mark}{undecided}" if self.measured else NO_VALUE


class Score:
    """One claim, counted on our results and on the published ones."""

    def __init__(self, section: str, claim: Claim, measured: list[Evidence]) -> None:
        self.section, self.claim = section, claim
        own = _named_by(claim, measured)
        self.ours = Tally(claim, own, "textbook")
        self.fused = Tally(claim, own, "fused")  # empty unless the claim is about time
        # Only claims.csv shows the count on other matrices.
        self.others = Tally(claim, _others(measured, own) if claim.general else [], "textbook")
        self.published = _published_tallies()[claim]

    @property
    def verdict(self) -> str:
        """The claim stays open for as long as the missing cases could decide it either way."""
        if self.ours.met >= self.claim.needed:
            return HOLDS
        missing = self.claim.total - self.ours.measured
        if self.ours.met + missing >= self.claim.needed:
            return OPEN
        within_reach = self.ours.met + missing + self.ours.undecided >= self.claim.needed
        return UNDECIDED if within_reach else FAILS

    @property
    def caveat(self) -> str:
        if self.verdict == OPEN or not self.ours.far_off:
            return ""
        return f"Rests on {listed(self.ours.far_off, most=3)}, where ICCG is far off."


class Verdict:
    """All that the terminal and the report say on whether a study bears the paper out."""

    def __init__(self, study: Study) -> None:
        scores, fidelity = score(study), Fidelity(study)
        self.agreement, self.summary = fidelity_summary(study, fidelity), summary(study, scores)
        self.evidence = list(filter(None, [fidelity_table(study, fidelity), opening_table(study)]))
        self.has_papers_matrices = bool(fidelity.cases)
        # Without any of them, only the claims that were measured are worth listing.
        self.scores = [s for s in scores if self.has_papers_matrices or s.ours.measured]
        self.legend = _legend(self.scores) if self.scores else []


def score(study: Study) -> list[Score]:
    """Score every claim of the paper on the study's results."""
    measured = gather(study)
    return [Score(section, claim, measured) for section in CLAIMS for claim in CLAIMS[section]]


@cache
def _published_tallies() -> dict[Claim, Tally]:
    published = gather(published_study())
    claims = (claim for section in CLAIMS.values() for claim in section)
    return {claim: Tally(claim, _named_by(claim, published), "textbook") for claim in claims}


def _named_by(claim: Claim, measured: list[Evidence]) -> list[Evidence]:
    return [evidence for evidence in measured if is_among(evidence.matrix, claim.matrices)]


def _others(measured: list[Evidence], own: list[Evidence]) -> Iterable[Evidence]:
    """The matrices that are not among `own` under any name, each counted once."""
    taken = {evidence.matrix.fingerprint for evidence in own}
    fullest_last = sorted(measured, key=lambda e: (len(e.cases), bool(e.condition)))
    others = {e.matrix.fingerprint: e for e in fullest_last if e.matrix.fingerprint not in taken}
    return others.values()


def summary(study: Study, scores: list[Score]) -> list[str]:
    """The verdicts in one sentence, and then the reasons why any are doubtful or missing."""
    verdicts = [s.verdict for s in scores]
    plurals = {HOLDS: "hold", FAILS: "do not hold", UNDECIDED: UNDECIDED, OPEN: OPEN}
    counts = [
        f"{count} {verdict if count == 1 else plural}"
        for verdict, plural in plurals.items()
        if (count := verdicts.count(verdict))
    ]
    lines = [f"The paper's {len(scores)} claims, on its own matrices: {', '.join(counts)}."]
    if doubtful := [s for s in scores if s.caveat]:
        names = listed(dict.fromkeys(name for s in doubtful for name in s.ours.far_off), most=5)
        verb = "rests" if len(doubtful) == 1 else "rest"
        lines.append(f"{len(doubtful)} of these verdicts {verb} on {names}, where ICCG is far off.")
    if any(s.fused.measured > s.ours.measured for s in scores):
        lines.append(
            "Some cases have times on the fused kernels only, which decide no claim. "
            "With --timing paired, esbench times the textbook kernels too."
        )
    parallel = [c for c in study.cases if c.settings.blocks == PARALLEL_BLOCKS and counterpart(c)]
    times = [time for c in parallel for r in c.results.values() for time in r.times.values()]
    if too_few := [time.cores for time in times if time.cores < PARALLEL_BLOCKS]:
        lines.append(
            f"Claims about time on {PARALLEL_BLOCKS} threads need a physical core for each thread. "
            f"Cases that were timed on {counted(max(too_few), 'core')} count for iterations only."
        )
    return lines


def _legend(scores: list[Score]) -> list[str]:
    """The notes that explain a list of these scores."""
    lines = [
        "“3 of 4” means that 3 of the 4 measured cases pass the claim's test. “Published” is the "
        "same count for the paper's own tables."
    ]
    if any(s.claim.matrices == MATRIX_NAMES for s in scores):
        lines += [
            "A case is measured once ICCG and both ES solvers at all three θ have run with the "
            "paper's settings. Other matrices and our extensions are never counted.",
            "Claims about time and γ are scored on the textbook kernels, on one machine and with a "
            "physical core for each block; “fused” is the same count on our faster kernels. A case "
            "is undecided if its 95% interval includes the threshold, and a claim is undecided if "
            "such cases could change its verdict.",
        ]
    return lines + marks.footnotes(s.ours.mark + s.fused.mark for s in scores)


def claim_rows(scores: list[Score]) -> list[dict[str, Any]]:
    """The rows of claims.csv."""
    return [
        {
            "claim": s.claim.name,
            "verdict": s.verdict,
            "met": s.ours.met,
            "measured": s.ours.measured,
            "needed": s.claim.needed,
            "total": s.claim.total,
            "mark": s.ours.mark,
            "published_met": s.published.met if s.published.measured else None,
            "others_verdict": "",  # kept for users' programs; other matrices give no verdict
            "others_met": s.others.met,
            "others_measured": s.others.measured,
            "others_mark": s.others.mark,
            "statement": f"{s.section}: {s.claim.statement} {s.claim.remark}".strip(),
            "undecided": s.ours.undecided,
            "fused_met": s.fused.met,
            "fused_undecided": s.fused.undecided,
            "fused_measured": s.fused.measured,
            "iccg_far_off": " ".join(s.ours.far_off),
        }
        for s in scores
    ]
