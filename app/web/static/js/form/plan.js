// The planned sample size, worked out again as the answers change.

import { ApiError } from "../api.js";
import { horizon, unit } from "../design.js";
import { el, prose, show } from "../dom.js";
import { count, percent } from "../format.js";
import { pause, within } from "../waiting.js";
import { facts, notice } from "../widgets.js";
import { draftDesign, readPlan } from "./draft.js";

const TYPING_SECONDS = 0.4;
const UNREACHABLE = "No sample size is enough for these answers. Check the size and the direction of the effect that you expect.";

export function planPanel(signal) {
  const node = el("div.plan", { role: "status" }, el("p.muted", "Working it out…"));
  let attempt = null;

  /** `answers` is null while the form is incomplete. */
  async function update(question, answers) {
    attempt?.abort();
    const own = (attempt = within(signal)).signal;
    node.setAttribute("aria-busy", "true");
    await pause(TYPING_SECONDS, own);
    const content = answers ? await describe(question, answers, own) : el("p.muted", "Complete the answers to see the plan.");
    if (own.aborted) return;
    show(node, content);
    node.removeAttribute("aria-busy");
  }

  return { node, update };
}

const chance = (power) => (power > 0.99 ? "over 99%" : percent(power, 2));

async function describe(question, answers, signal) {
  try {
    const design = await draftDesign(question, answers, signal);
    return figures(design, await readPlan(design, question.assumptions(answers), signal), Boolean(answers.more));
  } catch (error) {
    if (!(error instanceof ApiError || error instanceof RangeError)) throw error;
    return notice("warning", "No plan for these answers", error.message);
  }
}

function ending(design) {
  if (design.max_n != null || horizon(design) != null) return "It ends by then";
  if (design.population != null) return "It ends by the last item";
  return design.beta ? "It accepts the usual rate" : "It runs until you finish it";
}

function figures(design, plan, isAdvanced) {
  const { max_n: largest, required_n: required, expected_n: expected, power } = plan;
  // The service's sentence asks for fields that the form does not have.
  if (largest == null) return el("p", isAdvanced ? prose(plan.summary) : UNREACHABLE);
  const nouns = `${unit(design)}s`;
  const isShort = required != null && required > largest;
  const advice = `${count(required ?? 0)} ${nouns} would give an 80% chance of finding an effect of this size.`;
  return [
    el("p.figure", count(largest), el("span.muted", ` ${nouns}${design.method === "ab" ? ", in all arms" : ""}`)),
    power == null
      ? el("p", prose(plan.summary))
      : el("p", `If the effect is as large as you say, the chance of finding it by then is ${chance(power)}.`),
    facts("pairs", [
      expected != null && ["Average at the stop", count(expected)],
      power != null && ["If there is no effect", ending(design)],
    ]),
    Object.values(design.metrics ?? {}).some(({ role }) => role === "guardrail") &&
      el("p.muted", "That is for the goal alone. Showing that the guardrail holds may take longer."),
    isShort && notice("warning", "This may be too few", advice),
  ];
}
