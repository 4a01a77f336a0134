// An A/B test's comparisons in words and positions, for the page and for a saved picture.

import { distinctly, exact, percent, range, signed } from "../format.js";
import { scaleFor } from "./bar.js";

const FINDINGS = {
  better: { tone: "good", label: "Better" },
  within_margin: { tone: "good", label: "Within margin" },
  worse: { tone: "bad", label: "Worse" },
  past_margin: { tone: "bad", label: "Past margin" },
};
const NO_INTERVAL = {
  empty_arm: "An arm has no units yet",
  too_few_units: "Too few units for an interval",
  no_variation: "Every value is the same",
  awaiting_look: "The interval comes at the first look",
};
// The share of the width that the margin's label may cover on each side.
const LABEL_ROOM = 0.2;

/** One group for each metric. Its bars share a scale in the metric's units, on which the verdict is reached. */
export function comparisonGroups(design, { comparisons }) {
  return [...new Set(comparisons.map(({ metric }) => metric))].map((name) => {
    const own = comparisons.filter(({ metric }) => metric === name);
    const [{ role, better }, margin] = [design.metrics[name], own[0].null_value];
    const scale = scaleFor([0, margin, ...own.flatMap(({ estimate, lower, upper }) => [estimate, lower, upper])]);
    const isCrowded = margin && Math.abs(scale(margin) - scale(0)) < LABEL_ROOM;
    return {
      name,
      about: `${role === "goal" ? "Goal" : "Guardrail"}, ${better} is better`,
      marks: [!isCrowded && ["0", 0], margin && [`Margin ${signed(margin, exact)}`, margin]].filter(Boolean),
      scale,
      rows: own.map(row),
    };
  });
}

function row(comparison) {
  const { arm, finding, decision, estimate, lower, upper, null_value: level, lift, reason } = comparison;
  const undecided = { tone: "neutral", label: decision === "continue" ? "Not yet clear" : "Inconclusive" };
  const difference = (value) => signed(value, distinctly([estimate, lower, upper, level]));
  const share = (value) => signed(value, percent);
  return {
    arm,
    figures: comparison,
    verdict: FINDINGS[finding] ?? undecided,
    difference: [estimate == null ? null : difference(estimate), range(lower, upper, difference) ?? NO_INTERVAL[reason]],
    lift: [lift == null ? null : share(lift), range(comparison.lift_lower, comparison.lift_upper, share)],
  };
}
