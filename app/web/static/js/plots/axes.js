// Ranges and ticks. A log axis holds the logarithm to base 10.

import { exact, number } from "../format.js";

export const WHOLE_STEPS = Array.from({ length: 16 }, (_, power) => [1, 2, 5].map((step) => step * 10 ** power)).flat();

export const xRange = ({ x, end }) => [0, 1.03 * (Math.max(end ?? 0, x.at(-1)) || 1)];

export function yRange({ y, include = [], only }) {
  const values = (only ?? [...y, ...include]).filter((value) => value != null);
  const [low, high] = values.length ? [Math.min(...values), Math.max(...values)] : [0, 0];
  const margin = 0.09 * (high - low) || Math.abs(low) / 10 || 1;
  return [low - margin, high + margin];
}

export function countTicks(values) {
  const compact = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 4 });
  return values.map((value) => (value >= 1e4 && value < 1e15 ? compact.format(value) : number(value)));
}

export const plainTicks = (values) => values.map(exact);

/** Whole powers of ten, with 2 and 5 between them where there is room. */
export function logSplits(low, high) {
  const step = Math.ceil((high - low) / 6);
  const parts = high - low < 2.6 ? [0, Math.log10(2), Math.log10(5)] : [0];
  const first = Math.floor(low / step) * step;
  const powers = Array.from({ length: 9 }, (_, index) => first + index * step);
  return powers.flatMap((power) => parts.map((part) => power + part)).filter((value) => value >= low && value <= high);
}

export const logTicks = (values) => values.map((value) => (Math.abs(value) < 4.9 ? number(10 ** value, 2) : `1e${number(value)}`));
