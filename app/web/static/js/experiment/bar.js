// An interval as a bar on a scale.

import { el } from "../dom.js";

/** Maps a value to a share of the width, such that all of `values` fit. */
export function scaleFor(values) {
  const known = values.filter((value) => value != null);
  const [low, high] = [Math.min(...known), Math.max(...known)];
  return (value) => (high > low ? 0.08 + (0.84 * (value - low)) / (high - low) : 0.5);
}

/** The bar's two ends as shares. An end that has no bound runs off the scale. */
export const ends = ({ lower, upper }, scale) => [lower == null ? 0 : scale(lower), upper == null ? 1 : scale(upper)];

export const hasInterval = ({ lower, upper }) => lower != null || upper != null;

/** `marks` are [label, value]. The figures are in the text beside it, so a screen reader skips the bar. */
export function intervalBar(figures, scale, marks, tone, title) {
  const at = (share) => `${(100 * share).toFixed(2)}%`;
  const [from, to] = ends(figures, scale);
  const open = `${figures.lower == null ? ".open-low" : ""}${figures.upper == null ? ".open-high" : ""}`;
  return el(
    `div.interval.${tone}`,
    { "aria-hidden": "true", title },
    hasInterval(figures) && el(`span.span${open}`, { style: { left: at(from), width: at(to - from) } }),
    marks.map(([label, value]) => el("span.mark", { style: { left: at(scale(value)) } }, label && el("span", label))),
    figures.estimate != null && el("span.point", { style: { left: at(scale(figures.estimate)) } }),
  );
}
