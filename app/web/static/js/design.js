// What a design implies for the page.

import { percent } from "./format.js";

export const METHODS = {
  ab: "A/B test",
  martingale_z: "Martingale Z-test",
  bounded_mean: "Bounded mean",
  mean: "Mean",
  sprt: "Likelihood ratio test",
};

export const ruleType = (design) => design.rule?.type ?? "anytime";
export const sourceType = (design) => design.source?.type ?? "observations";
export const confidence = (design) => percent(1 - design.alpha, 12);
export const unit = (design) => ({ martingale_z: "trial", ab: "unit" })[design.method] ?? "observation";
export const isSimulated = ({ id, design }) => id.startsWith("demo-") && /^Simulated: /.test(design.description);

/** Zero wealth has no log, and never recovers. */
export const isRuined = ({ warnings }) => warnings.some(({ code }) => code === "wealth_exhausted");

/** Where the rule ends: a variance for martingale_z and otherwise a count. */
export const horizon = ({ rule }) => rule?.looks?.at(-1) ?? rule?.variance ?? rule?.n ?? null;

/** How many comparisons of an A/B test share one alpha. */
export const sharers = (decision, role) => decision.comparisons.filter((each) => each.role === role).length;

/** The level of the test that the trace follows, which in an A/B test is the first comparison. */
export function tracedLevel(design, decision) {
  if (design.method !== "ab") return { alpha: design.alpha, alternative: design.alternative };
  const { role } = decision.comparisons[0];
  const alternative = role === "goal" ? design.alternative : "two_sided";
  return { alpha: design.alpha / sharers(decision, role), alternative };
}

/** The values that the estimate is judged against, as [name, value]. */
export function hypotheses(design, decision) {
  const named = {
    ab: () => [[decision.comparisons[0].null_value ? "Margin" : "No difference", decision.comparisons[0].null_value]],
    sprt: () => [["Null", design.null_value], ["Alternative", design.alt_value]],
  };
  return (named[design.method]?.() ?? [["Null", design.null_mean]]).filter(([, value]) => value != null);
}

/** The wealth that rejects the null, and the wealth that accepts it, if any does. */
export function thresholds({ alpha, beta, thresholds: kind }) {
  if (kind === "wald") return { reject: (1 - (beta ?? 0)) / alpha, accept: beta ? beta / (1 - alpha) : null };
  return { reject: 1 / alpha, accept: beta ?? null };
}
