// A decision as a tone, a label and a headline. None claims more than the decision does.

import { isRuined } from "./design.js";
import { exact } from "./format.js";

const RUNNING = { tone: "running", label: "Running" };
const INCONCLUSIVE = { tone: "neutral", label: "Inconclusive" };
const REVIEW = { tone: "warning", label: "Review" };

export function verdictOf(design, decision) {
  if (design.method === "ab") return recommendation(design, decision);
  // Drawing on from a finite population can still settle the question.
  if (!decision.stopped && isRuined(decision) && design.population == null) {
    return { ...REVIEW, headline: "More data can no longer reject the null." };
  }
  if (!decision.stopped) return { ...RUNNING, headline: keepGoing(decision, lack(design)) };
  if (decision.decision === "reject_null") {
    return { tone: "found", label: "Null rejected", headline: finding(design, decision) };
  }
  if (decision.decision === "accept_null") return { tone: "found", label: "Null accepted", headline: upheld(design) };
  if (decision.decision === "estimated" && decision.n) {
    return { tone: "found", label: "Estimated", headline: "The estimate is final." };
  }
  const headline = design.method === "martingale_z" ? "No effect of the stimulus was shown." : "It ended without an answer.";
  return { ...INCONCLUSIVE, headline };
}

function lack({ method, null_mean: level, precision }) {
  if (method !== "bounded_mean" || level != null) return "there is no answer yet";
  return precision == null ? "finish when the interval is narrow enough" : "the estimate is not yet precise enough";
}

function keepGoing({ n, events }, why) {
  if (n) return `Keep going: ${why}.`;
  return events?.pending ? "Events are arriving: the first units are still pending." : "Waiting for the first observation.";
}

function recommendation(design, decision) {
  const harmful = decision.rolled_back.map((arm) => `“${arm}”`).join(", ");
  if (decision.recommendation === "ship") return { tone: "good", label: "Ship", headline: `Ship “${decision.winner}”.` };
  if (decision.recommendation === "roll_back") {
    return { tone: "bad", label: "Roll back", headline: `Roll back, and keep “${design.control}”.` };
  }
  if (decision.warnings.some(({ code }) => code === "randomization_suspect")) {
    return { ...REVIEW, headline: "Check how units are assigned before you act." };
  }
  if (decision.stopped) return { ...REVIEW, headline: "It ended with no winner." };
  if (harmful) return { ...RUNNING, headline: `Roll back ${harmful}, and keep the rest going.` };
  return { ...RUNNING, headline: keepGoing(decision, "there is no winner yet") };
}

function finding(design, { lower, upper }) {
  if (design.method === "martingale_z") return "The stimulus affects the response.";
  if (design.method === "sprt") return favoured(design.alt_value, design.null_value, "alternative");
  const { alternative, null_mean: level } = design;
  const above = alternative === "greater" || (lower != null && lower > level);
  const below = alternative === "less" || (upper != null && upper < level);
  return `The mean ${above ? "is above" : below ? "is below" : "differs from"} ${exact(level)}.`;
}

function upheld(design) {
  if (design.method === "sprt") return favoured(design.null_value, design.alt_value, "null");
  const relation = { greater: "is at most", less: "is at least", two_sided: "is" }[design.alternative];
  return `The mean ${relation} ${exact(design.null_mean)}.`;
}

const favoured = (mean, other, name) =>
  mean == null ? `The data favour the ${name}.` : `The data favour a mean of ${exact(mean)} over ${exact(other)}.`;
