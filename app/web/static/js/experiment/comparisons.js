// A bar for each arm and metric: grey until decided, then coloured by whether the change is good.

import { confidence, ruleType } from "../design.js";
import { button, el, show } from "../dom.js";
import { NONE, pValue } from "../format.js";
import { saveComparisons } from "../plots/save.js";
import { badge } from "../widgets.js";
import { intervalBar } from "./bar.js";
import { comparisonGroups } from "./comparison-rows.js";

export function comparisonsSection({ id, design }) {
  const title = `Each arm against “${design.control}”`;
  const held = ruleType(design) === "group_sequential" ? " at the last look" : "";
  const note = `Bars are ${confidence(design)} intervals for the difference${held}. One that misses the dashed line is decided.`;
  const table = el("table.comparisons");
  let groups = [];
  const saving = button("Save", () => saveComparisons(id, title, note, groups), ".plain");
  saving.setAttribute("aria-label", `Save as a picture: ${title}`);
  const node = el("section.card.flush", el("div.card-head", el("div", el("h2", title), el("p.muted", note)), saving), table);

  function update(decision) {
    node.hidden = !decision.n;
    groups = comparisonGroups(design, decision);
    show(table, groups.map((group) => metricRows(group, design.alpha)));
  }

  return { node, update };
}

function metricRows({ name, about, marks, scale, rows }, alpha) {
  const heading = el("th", { scope: "rowgroup", colspan: 2 }, el("strong", name), el("span.muted", about));
  const column = (title) => el("th.value", { scope: "col" }, title);
  const head = el("tr.metric", heading, column("Lift"), column("Difference"), el("td.bar", intervalBar({}, scale, marks, "axis")));
  const line = [["", marks.at(-1)[1]]];
  return el("tbody", head, rows.map((row) => armRow(row, scale, line, alpha)));
}

function armRow({ arm, figures, verdict, lift, difference }, scale, line, alpha) {
  const cell = (name, [value, bounds]) => el("td.value", { "data-name": name }, el("strong", value ?? NONE), el("span.muted", bounds));
  const title = `Difference ${difference[0] ?? NONE} (${difference[1]})\np-value ${pValue(figures.p_value, alpha)}`;
  return el(
    "tr.arm",
    el("th", { scope: "row" }, arm),
    el("td.finding", badge(verdict)),
    cell("Lift", lift),
    cell("Difference", difference),
    el("td.bar", intervalBar(figures, scale, line, verdict.tone, title)),
  );
}
