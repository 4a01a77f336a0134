// The estimate with its interval against the null; for a test that estimates nothing, Z.

import { confidence, hypotheses, ruleType } from "../design.js";
import { el, show } from "../dom.js";
import { count, distinctly, exact, number, pValue, range } from "../format.js";
import { SIGNS } from "../plots/rule.js";
import { intervalBar, scaleFor } from "./bar.js";

const WHAT_COUNTS = {
  anytime: "The wealth decides, and not Z",
  fixed_variance: "It counts only at the stopping variance",
  group_sequential: "It counts only at a look",
};

export function estimateSection({ design }) {
  const node = el("section.card.estimate", { "aria-label": "Estimate" });
  const describe = design.method === "martingale_z" ? statistic : mean;

  function update(decision) {
    const figure = describe(design, decision);
    node.hidden = !figure;
    if (!figure) return;
    const { name, value, notes, figures, marks, reach = [] } = figure;
    const scale = scaleFor([figures.estimate, figures.lower, figures.upper, ...marks.map(([, at]) => at), ...reach]);
    const tone = decision.stopped && decision.decision !== "not_rejected" ? "found" : "neutral";
    const lines = [...notes, decision.p_value != null && `p-value ${pValue(decision.p_value, design.alpha)}`].filter(Boolean);
    const words = el("div", el("h2", name), el("p.figure", value), lines.map((line) => el("p.muted", line)));
    show(node, words, intervalBar(figures, scale, marks, tone, [`${name} ${value}`, ...lines].join("\n")));
  }

  return { node, update };
}

function mean(design, decision) {
  const { estimate, lower, upper, misstatement_upper: money } = decision;
  if (estimate == null) return null;
  const levels = hypotheses(design, decision);
  const write = distinctly([estimate, lower, upper, ...levels.map(([, value]) => value)]);
  const bounds = range(lower, upper, write);
  const held = ruleType(design) === "group_sequential"? " at the last look" : "";
  return {
    name: "Estimated mean",
    value: write(estimate),
    notes: [
      bounds && `${confidence(design)} interval${held}: ${bounds}`,
      money != null && `Total misstatement: at most ${money < 1e4 ? number(money, 6) : count(Math.ceil(money))}`,
    ],
    figures: decision,
    // With nothing to compare against, the bounds give the scale.
    marks: levels.length
      ? levels.map(([name, value]) => [`${name}: ${exact(value)}`, value])
      : [lower, upper].filter((bound) => bound != null).map((bound) => [write(bound), bound]),
  };
}

/** A critical value is shown only while the rule is judging this very Z, or it would invite a wrong stop. */
function statistic(design, { z, boundary, p_value: p }) {
  if (z == null) return null;
  const isJudged = boundary != null && p != null;
  const limits = isJudged ? SIGNS[design.alternative].map((sign) => sign * boundary) : [];
  const isClose = limits.some((limit) => Math.abs(limit - z) < 0.01);
  const write = isClose ? distinctly([z, ...limits]) : (value) => number(Math.round(100 * value) / 100);
  return {
    name: "Z statistic",
    value: write(z),
    notes: ["Standard errors away from no effect", !isJudged && WHAT_COUNTS[ruleType(design)]],
    figures: { estimate: z },
    marks: [["No effect", 0], ...limits.map((limit) => [`Critical: ${write(limit)}`, limit])],
    reach: [-2, 2],
  };
}
