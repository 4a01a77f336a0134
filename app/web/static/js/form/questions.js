// The questions that the form offers. Each turns its answers into a design and the assumptions of its plan.

import { choice, figure, text } from "./fields.js";

const PERCENT = { min: 0, max: 100 };
const BETTER = { higher: "Higher", lower: "Lower" };
const isRate = ({ kind }) => kind === "rate";
const isAmount = ({ kind }) => kind === "amount";
const isGuarded = ({ guardrail }) => guardrail !== undefined;

/** 7% is 0.07, and not 0.07000000000000001. */
export const share = (percent) => Number((percent / 100).toPrecision(14));

const population = figure("population", "Items in all", null, {
  optional: true,
  limits: { min: 1, step: 1 },
  hint: "Only if you draw without replacement.",
});
const boundedKind = [
  choice("kind", "Each observation is", { rate: "Yes (1) or no (0), or a share between", amount: "A number within known limits" }, { wide: true }),
  figure("low", "Lowest possible value", 0, { when: isAmount }),
  figure("high", "Highest possible value", 10, { when: isAmount }),
];
const bounded = (a) => ({ method: "bounded_mean", bounds: isRate(a) ? [0, 1] : [a.low, a.high], population: a.population });

const versions = {
  title: "Which version is better?",
  example: "An A/B test of a page, a feature or a treatment.",
  takesLooks: true,
  fields: [
    text("arms", "Versions", "control, new", { wide: true, hint: "Separated by commas, the current one first. They share the traffic evenly." }),
    text("goal", "What you measure", "converted", { hint: "The name of its column in your data." }),
    choice("better", "Which way is better", BETTER),
    choice("kind", "It is", { rate: "Yes (1) or no (0)", amount: "An amount" }),
    figure("rate", "Current rate, %", 10, { when: isRate, limits: PERCENT }),
    figure("lift", "Smallest change that matters, %", 10, { when: isRate, hint: "Relative: 10 takes a rate of 20% to 22%." }),
    figure("sd", "Its standard deviation, roughly", 10, { when: isAmount }),
    figure("effect", "Smallest change that matters", 1, { when: isAmount, hint: "In the same units." }),
    text("guardrail", "What must not get worse", null, { optional: true, hint: "A guardrail's column, such as `latency_ms`." }),
    choice("guardBetter", "Which way is better for it", { lower: "Lower", higher: "Higher" }, { when: isGuarded }),
    figure("margin", "Harm you would tolerate", null, { when: isGuarded, limits: { min: 0 }, hint: "In its own units." }),
  ],
  design(a) {
    if (a.guardrail === a.goal) throw new RangeError("The guardrail must be another column than the one you measure.");
    const guardrail = isGuarded(a) && { [a.guardrail]: { role: "guardrail", better: a.guardBetter, margin: a.margin } };
    const arms = a.arms.split(",").map((arm) => arm.trim()).filter(Boolean);
    return { method: "ab", arms, metrics: { [a.goal]: { better: a.better }, ...guardrail } };
  },
  assumptions(a) {
    const gain = (size) => (a.better === "higher" ? 1 : -1) * Math.abs(size);
    return isRate(a) ? { baseline: share(a.rate), lift: gain(share(a.lift)) } : { sd: a.sd, effect: gain(a.effect) };
  },
};

const stimulus = {
  title: "Does a stimulus affect the response?",
  example: "Randomized trials at a rig, where the subject also learns.",
  takesLooks: true,
  fields: [
    choice("draw", "The stimulus, −1 or 1, is drawn", { fixed: "With the same chance on every trial", varying: "With a chance that changes, as in blocks" }, {
      wide: true,
      hint: "Afresh on each trial. A shuffled list is a `deck`: give its `stimulus` under Advanced.",
    }),
    figure("chance", "Chance that it is 1, %", 50, { when: ({ draw }) => draw === "fixed", limits: PERCENT }),
    figure("bias", "Usual chance of the likelier side, %", 80, { when: ({ draw }) => draw === "varying", limits: PERCENT }),
    figure("correct", "Accuracy worth detecting, %", 60, { limits: PERCENT, hint: "Of choices coded −1 or 1, averaged over the two stimuli. Guessing gives 50." }),
  ],
  design: (a) => ({ method: "martingale_z", stimulus: a.draw === "fixed" ? { probability: share(a.chance) } : undefined }),
  assumptions: (a) => ({
    effect: share(2 * a.correct - 100),
    probabilities: a.draw === "varying" ? [share(a.bias), share(100 - a.bias)] : undefined,
  }),
};

const limit = {
  title: "Is a rate past a limit?",
  example: "An audit, an election check or an error rate.",
  fields: [
    ...boundedKind,
    choice("alternative", "You want to show that the average is", { less: "Below the limit", greater: "Above the limit", two_sided: "Different from the limit" }, { wide: true }),
    figure("rateLimit", "The limit, %", 5, { when: isRate, limits: PERCENT }),
    figure("rate", "What you expect, %", 2, { when: isRate, limits: PERCENT }),
    figure("limit", "The limit", 5, { when: isAmount }),
    figure("mean", "What you expect", 4, { when: isAmount }),
    population,
  ],
  design: (a) => ({ ...bounded(a), alternative: a.alternative, null_mean: a.limit ?? share(a.rateLimit) }),
  assumptions: (a) => ({ mean: a.mean ?? share(a.rate) }),
};

const estimate = {
  title: "How large is a rate?",
  example: "A poll or a benchmark, until it is precise enough.",
  estimates: true,
  fields: [
    ...boundedKind,
    figure("points", "Precise to within, percentage points", 5, { when: isRate, limits: PERCENT }),
    figure("precision", "Precise to within", 0.5, { when: isAmount }),
    population,
  ],
  design: (a) => ({ ...bounded(a), precision: a.precision ?? share(a.points) }),
  assumptions: () => ({}),
};

const target = {
  title: "Is an average off its target?",
  example: "Measurements with no natural limits, or paired differences.",
  takesLooks: true,
  fields: [
    figure("target", "The target", 0),
    choice("alternative", "You want to catch an average", { two_sided: "On either side", greater: "Above it", less: "Below it" }),
    figure("sd", "Standard deviation, roughly", 1, { hint: "Of one value. Only the plan uses it." }),
    figure("effect", "Smallest distance that matters", 0.2),
  ],
  design: (a) => ({ method: "mean", null_mean: a.target, alternative: a.alternative }),
  assumptions: (a) => ({ sd: a.sd, effect: (a.alternative === "less" ? -1 : 1) * Math.abs(a.effect) }),
};

const either = {
  title: "Which of two rates is true?",
  example: "Accept or reject a batch, from yes-or-no results.",
  fields: [
    figure("usual", "The usual rate, %", 50, { limits: PERCENT }),
    figure("other", "The other rate, %", 60, { limits: PERCENT }),
    figure("miss", "Risk of missing the other rate, %", 10, { limits: { min: 0, max: 50 } }),
  ],
  design: (a) => ({ method: "sprt", family: "bernoulli", null_value: share(a.usual), alt_value: share(a.other), beta: share(a.miss) }),
  assumptions: () => ({}),
};

export const QUESTIONS = [versions, stimulus, limit, estimate, target, either];
