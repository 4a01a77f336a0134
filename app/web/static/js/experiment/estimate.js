// The estimate with its interval against the null; for a test that estimates nothing, Z.

import { confidence, hypotheses, ruleType } from "../design.js";
import { el, show } from "../dom.js";
import { count, distinctly, exact, number, pValue, range } from "../format.js";
import { SIGNS, criticalZ } from "../plots/rule.js";
import { intervalBar, scaleFor } from "./bar.js";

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
    const lines = [...notes, decision.p_value != null && `p-value ${pValue(decision.p_value)}`].filter(Boolean);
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
  const held = ruleType(design) === "group_sequential" && !decision.stopped ? " at the last look" : "";
  return {
    name: "Estimated mean",
    value: write(estimate),
    notes: [
      bounds && `${confidence(design)} interval${held}: ${bounds}`,
      money != null && `Total misstatement: at most ${money < 1e4 ? number(money, 6) : count(Math.ceil(money))}`,
    ],
    figures: decision,
    marks: levels.map(([name, value]) => [`${name}: ${exact(value)}`, value]),
  };
}

function statistic(design, { z, boundary }) {
  if (z == null) return null;
  const critical = ruleType(design) === "fixed_variance" ? criticalZ(design) : boundary;
  const limits = critical == null ? [] : SIGNS[design.alternative].map((sign) => sign * critical);
  const write = (value) => number(Math.round(100 * value) / 100);
  return {
    name: "Z statistic",
    value: write(z),
    notes: ["Standard errors away from no effect"],
    figures: { estimate: z },
    marks: [["No effect", 0], ...limits.map((limit) => [`Critical: ${write(limit)}`, limit])],
    reach: [-2, 2],
  };
}
