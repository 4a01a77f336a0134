// How far an experiment is from the nearest of its ways to stop.

import { horizon, isRuined, ruleType, thresholds } from "./design.js";
import { count, exact, number } from "./format.js";

/** `{share, label, detail}`, or null where nothing but the user will end it. */
export function progressOf(design, decision) {
  if (decision.stopped) return null;
  const ways = [toHorizon, toLimit, toPrecision, toEvidence].map((way) => way(design, decision)).filter(Boolean);
  if (!ways.length) return null;
  const { share, of, detail } = ways.reduce((nearest, way) => (way.share > nearest.share ? way : nearest));
  const shown = Math.min(Math.max(share, 0), 1);
  return { share: shown, label: `${Math.floor(100 * shown)}% of ${of}`, detail };
}

function toHorizon(design, { n, v }) {
  const end = horizon(design);
  if (end == null) return null;
  if (design.method !== "martingale_z") return toSize(n, end);
  return { share: (v ?? 0) / end, of: "the planned variance", detail: `V is ${number(v ?? 0)} of ${exact(end)}.` };
}

function toLimit(design, { n }) {
  const limit = Math.min(design.max_n ?? Infinity, design.population ?? Infinity);
  return limit < Infinity && toSize(n, limit);
}

const toSize = (n, end) => ({ share: n / end, of: "the largest sample", detail: `It ends by ${count(end)}.` });

function toPrecision({ precision, min_n: fewest }, { n, estimate, lower, upper }) {
  if (precision == null) return null;
  const margin = Math.max(...[lower, upper].filter((bound) => bound != null).map((bound) => Math.abs(bound - estimate)));
  // A margin narrows with the root of n, so the square is the share of the work.
  const share = n && margin >= 0 ? Math.min((precision / margin) ** 2, n / fewest) : 0;
  return { share, of: "the way, roughly", detail: `It stops at a margin of ${exact(precision)}.` };
}

function toEvidence(design, decision) {
  if (ruleType(design) !== "anytime" || (design.method === "bounded_mean" && design.null_mean == null)) return null;
  if (isRuined(decision)) return null;
  const { reject, accept } = thresholds(design);
  const logWealth = design.method === "ab" ? leadingArm(decision) : (decision.log_e_value ?? 0);
  const share = Math.max(logWealth / Math.log(reject), accept ? logWealth / Math.log(accept) : 0);
  const detail = design.method === "ab" ? "That is the leading arm at its best so far." : "Evidence can fall as well as rise.";
  return { share, of: "the evidence needed", detail };
}

/** An arm needs one goal and every guardrail. The inverse of an anytime p-value is the highest wealth. */
function leadingArm({ comparisons, rolled_back: out }) {
  const arms = new Map();
  for (const { arm, role, p_value: p } of comparisons.filter((each) => !out.includes(each.arm))) {
    if (!arms.has(arm)) arms.set(arm, { goal: [], guardrail: [] });
    arms.get(arm)[role].push(-Math.log(p ?? 1));
  }
  return Math.max(0, ...[...arms.values()].map(({ goal, guardrail }) => Math.min(Math.max(...goal), ...guardrail)));
}
