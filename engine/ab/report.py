"""An A/B test's state as a decision: its comparisons, its recommendation and its words."""

from engine.ab.decision import Finding, NullReason, Recommendation
from engine.ab.design import ABDesign, Metric
from engine.ab.state import ABState, Contrast
from engine.ab.verdict import Verdicts
from engine.core.decision import Report, caution, finite

# Before this many units in each arm, a rare outcome that has not occurred yet is no cause for a warning.
_PATIENCE = 1000

_SUSPECT_SPLIT = (
    "The arms do not get their declared shares, so units may be lost or misassigned and the comparisons are "
    "not to be trusted. Check the assignment and the logging. Send units in order of exposure, with "
    "`weights` or `probability` if the split changed."
)
_PHRASES = {
    "better": "better than {control} on {metric}",
    "worse": "worse than {control} on {metric}",
    "within_margin": "within its margin of {control} on {metric}",
    "past_margin": "past its margin from {control} on {metric}",
}
_OBSTACLES = {
    "empty_arm": "an arm has no units",
    "too_few_units": "each arm needs {fewest} units",
    "no_variation": "every value is the same",
}


class Reporter:
    def __init__(self, design: ABDesign, verdicts: Verdicts, fewest: int) -> None:
        self._design = design
        self._verdicts = verdicts
        self._fewest = fewest
        self._treatments = design.treatments()

    def describe(self, state: ABState) -> Report:
        arms = zip(self._treatments, self._verdicts.by_arm(state.contrasts), strict=True)
        harmful = self._verdicts.rolled_back(state.contrasts)
        comparisons = [
            self._comparison(arm, name, metric, contrast, final=state.stopped or dropped)
            for (arm, contrasts), dropped in zip(arms, harmful, strict=True)
            for (name, metric), contrast in zip(self._design.metrics.items(), contrasts, strict=True)
        ]
        best = self._verdicts.winner(state.contrasts) if state.stopped and not state.split_suspect else None
        report = state.contrasts[0].reading.report()
        report["winner"] = None if best is None else self._treatments[best]
        report["recommendation"] = _recommendation(state, best is not None, all(harmful))
        report["rolled_back"] = [arm for arm, out in zip(self._treatments, harmful, strict=True) if out]
        report["arms"] = dict(zip(self._design.arms, state.counts, strict=True))
        report["comparisons"] = comparisons
        report["summary"] = self._summary(state, report)
        report["warnings"] = self._warnings(state, comparisons)
        return report

    def _comparison(self, arm: str, name: str, metric: Metric, contrast: Contrast, *, final: bool) -> Report:
        reading = contrast.reading
        has_lift = reading.estimate is not None and contrast.baseline > 0
        return {
            "arm": arm,
            "metric": name,
            "role": metric.role,
            "decision": "reject_null" if reading.side else "not_rejected" if final else "continue",
            "finding": _finding(metric, reading.side),
            "null_value": metric.null_value(),
            "estimate": reading.estimate,
            "lower": reading.lower,
            "upper": reading.upper,
            "lift": finite((reading.estimate or 0.0) / contrast.baseline) if has_lift else None,
            "lift_lower": contrast.lift_lower,
            "lift_upper": contrast.lift_upper,
            "p_value": reading.p_value,
            "z": reading.z,
            "boundary": reading.boundary,
            "reason": self._null_reason(contrast),
        }

    def _null_reason(self, contrast: Contrast) -> NullReason | None:
        reading = contrast.reading
        if contrast.smaller < self._fewest:
            return "too_few_units" if contrast.smaller else "empty_arm"
        if reading.z is None:
            return "no_variation"
        if reading.lower is None and reading.upper is None:
            return "awaiting_look"
        if contrast.baseline <= 0:
            return "control_not_positive"
        return "control_near_zero" if contrast.lift_lower is None and contrast.lift_upper is None else None

    def _summary(self, state: ABState, report: Report) -> str:
        opening, comparisons = f"At n = {state.n:,}", report["comparisons"]
        if state.split_suspect:
            return f"{opening} the split is not the declared one, so review the experiment before acting."
        if report["recommendation"] == "ship":
            won = (c for c in comparisons if c["arm"] == report["winner"] and c["role"] == "goal")
            return f"{opening}, {self._claim(next(c for c in won if c['finding']))}: ship it."
        harm = next((c for c in comparisons if c["finding"] in ("worse", "past_margin")), None)
        if harm and report["recommendation"] == "roll_back":
            others = "" if len(self._treatments) == 1 else ", and every other arm does harm too"
            return f"{opening}, {self._claim(harm)}{others}: roll back."
        dropped = f"; roll back {', '.join(report['rolled_back'])}" if harm else ""
        running = [c for c in comparisons if c["arm"] not in report["rolled_back"]]
        return f"{opening}, {self._open_question(running, state.stopped)}{dropped}."

    def _open_question(self, comparisons: list[Report], stopped: bool) -> str:
        denial = "was not" if stopped else "is not yet"
        for won in comparisons:
            if won["role"] == "goal" and won["finding"]:
                guardrails = (c for c in comparisons if c["arm"] == won["arm"] and c["role"] == "guardrail")
                pending = next((c["metric"] for c in guardrails if not c["finding"]), None)
                obstacle = f"{pending} {denial} shown to be within its margin"
                return f"{self._claim(won)}, but {obstacle if pending else 'another arm has too few units'}"
        if all(c["reason"] in _OBSTACLES for c in comparisons):
            return "nothing can be claimed: " + _OBSTACLES[comparisons[0]["reason"]].format(
                fewest=self._fewest
            )
        subject = (
            "no other arm"
            if len(comparisons) < len(self._treatments) * len(self._design.metrics)
            else "no arm"
        )
        return f"{subject} {'was' if stopped else 'is yet'} shown to be fit to ship, or to do harm"

    def _claim(self, comparison: Report) -> str:
        phrase = _PHRASES[comparison["finding"]].format(
            control=self._design.control, metric=comparison["metric"]
        )
        return f"{comparison['arm']} is {phrase} (difference {comparison['estimate']:+.4g})"

    def _warnings(self, state: ABState, comparisons: list[Report]) -> list[dict[str, str]]:
        warnings = [caution("randomization_suspect", _SUSPECT_SPLIT)] if state.split_suspect else []
        constant, unpassable = {}, {}
        for comparison, contrast in zip(comparisons, state.contrasts, strict=True):
            if comparison["reason"] == "no_variation" and (state.stopped or contrast.smaller >= _PATIENCE):
                constant[comparison["metric"]] = True
            if comparison["role"] == "guardrail" and not comparison["null_value"]:
                unpassable[comparison["metric"]] = True
        if constant:
            message = f"Every value of {', '.join(constant)} is the same. Check that it is being recorded."
            warnings.append(caution("no_variation", message))
        if unpassable:
            message = (
                f"With no `margin` on {', '.join(unpassable)}, an arm ships only if it is shown to be better "
                "there too. Register the harm that you would tolerate."
            )
            warnings.append(caution("guardrail_without_margin", message))
        return warnings


def _finding(metric: Metric, side: int) -> Finding | None:
    if not side:
        return None
    if metric.margin:
        return "within_margin" if side == metric.direction() else "past_margin"
    return "better" if side == metric.direction() else "worse"


def _recommendation(state: ABState, has_winner: bool, all_harmful: bool) -> Recommendation:
    if state.split_suspect:
        return "review"
    if not state.stopped:
        return "continue"
    return "ship" if has_winner else "roll_back" if all_harmful else "review"
