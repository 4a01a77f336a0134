"""What the panels draw, and the colours that they share."""

from dataclasses import dataclass
from typing import Any

from engine.core.columns import Floats
from engine.core.decision import Report
from engine.core.method import Method

# Okabe and Ito's colours, which stay apart for colour-blind readers.
PATH = "#0072B2"
RULE = "#D55E00"
REFERENCE: dict[str, Any] = {"color": "black", "linestyle": (0, (4, 3)), "linewidth": 0.7}


@dataclass(frozen=True, slots=True)
class Result:
    method: Method[Any, Any]
    decision: Report
    trace: dict[str, Floats]

    @property
    def design(self) -> Any:
        return self.method.design

    @property
    def rule_type(self) -> str:
        return str(self.design.rule.type) if hasattr(self.design, "rule") else "anytime"

    @property
    def signs(self) -> tuple[int, ...]:
        return {"greater": (1,), "less": (-1,), "two_sided": (1, -1)}[self.test_level[1]]

    @property
    def test_level(self) -> tuple[float, str]:
        """The alpha and alternative of the path drawn, which in an A/B test is the first comparison's."""
        design = self.design
        if design.method != "ab":
            return design.alpha, design.alternative
        role = design.metrics[self.comparisons[0]["metric"]].role
        return design.alpha / design.comparisons(role), design.alternative if role == "goal" else "two_sided"

    @property
    def comparisons(self) -> list[Report]:
        return list(self.decision.get("comparisons", ()))

    def name_of(self, metric: str) -> str:
        """The user's own name for a metric."""
        return f"{self.design.columns.get(metric, metric):.30}"
