// How much data there is, and what became of it.

import { unit } from "../design.js";
import { el, show } from "../dom.js";
import { count, percent, sentence } from "../format.js";
import { facts } from "../widgets.js";

export function countsSection({ design }) {
  const node = el("section.counts", { "aria-label": "Counts" });

  function update({ n, received, arms = {}, look, events }) {
    const armCount = ([arm, size]) => [
      `${arm}${arm === design.control ? " (control)" : ""}`,
      [count(size), n && el("span.muted", percent(size / n))],
    ];
    const totals = [
      [`${sentence(unit(design))}s used`, count(n)],
      [design.source?.type === "summaries" ? "Summaries received" : "Received", count(received)],
      look != null && ["Looks taken", [count(look), el("span.muted", `${design.rule.looks.length} planned`)]],
      ...Object.entries(arms).map(armCount),
    ];
    show(node, facts("tiles", totals), events && eventCounts(events));
  }

  return { node, update };
}

function eventCounts({ pending, ...others }) {
  return el(
    "div.card.events",
    el("h2", "Platform events"),
    el("p.muted", "A unit is pending from its first exposure until its window has closed, and then enters the test."),
    facts("pairs", Object.entries({ pending, ...others }).map(([name, size]) => [sentence(name), count(size)])),
  );
}
