"""When wealth is enough (Ville's inequality), and the p-value that goes with it."""

import math

from engine.core.decision import Report, wealth_report

# A sum of logs can fall a few bits short of a threshold that the exact product meets.
ROUNDING = 1e-12


def log_threshold(alpha: float) -> float:
    """The log wealth that rejects at level `alpha`."""
    return -math.log(alpha) - ROUNDING


def evidence(log_wealth: float, highest_log_wealth: float, alpha: float) -> Report:
    """The wealth fields and `p_value`, which is at most `alpha` exactly when the threshold was met."""
    report = wealth_report(log_wealth, highest_log_wealth)
    if highest_log_wealth >= log_threshold(alpha):
        report["anytime_p_value"] = min(report["anytime_p_value"], alpha)
    report["p_value"] = report["anytime_p_value"]
    return report
