// The plots of one experiment. The trace has a bounded length, so any experiment draws as fast as a small one.

import { ApiError, call, experimentPath } from "../api.js";
import { tracedLevel } from "../design.js";
import { el, show } from "../dom.js";
import { pause, throttled } from "../waiting.js";
import { notice } from "../widgets.js";
import { Chart } from "./chart.js";
import { panelsFor } from "./panels.js";
import { boundaryOf } from "./rule.js";

const REREAD_SECONDS = 0.7;
const RETRY_SECONDS = 2;

export function plotsSection({ id, design, decision }, signal) {
  const charts = panelsFor(design).map((panel) => [panel, new Chart(id, signal)]);
  const [grid, alert] = [el("div.charts", { hidden: true }, charts.map(([, chart]) => chart.node)), el("div")];
  const node = el("section.plots", { "aria-label": "Plots", hidden: true }, alert, grid);
  const view = { design, decision, points: [], stoppedAt: null, boundary: null };
  let [drawnAt, failure] = ["0 false", null];

  function draw() {
    if (!view.points.length || signal.aborted) return;
    node.hidden = grid.hidden = false;
    if (!failure) show(alert, !view.boundary && el("p.muted", "Working out the boundary…"));
    for (const [panel, chart] of charts) chart.update(panel(view), view.points, view.stoppedAt);
  }

  /** Asks until the service answers, and then draws. */
  async function load(read) {
    while (!signal.aborted) {
      try {
        Object.assign(view, await read());
        return draw();
      } catch (error) {
        if (!(error instanceof ApiError)) throw error;
        if (!error.passing) {
          failure = notice("warning", "Part of the plots is missing", error.message);
          node.hidden = false;
          return show(alert, failure);
        }
        await pause(RETRY_SECONDS, signal);
      }
    }
  }

  async function readTrace() {
    const trace = await call(`${experimentPath(id)}/trace`, { signal });
    return { points: trace.points, stoppedAt: trace.stopped_at };
  }

  const reread = throttled(() => load(readTrace), REREAD_SECONDS, signal);
  load(async () => ({ boundary: await boundaryOf(design, tracedLevel(design, decision), signal) }));
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw, { signal });

  function update(latest) {
    const { n, stopped } = (view.decision = latest);
    if (drawnAt !== `${n} ${stopped}`) reread();
    drawnAt = `${n} ${stopped}`;
  }

  return { node, update };
}
