// One experiment: the verdict, warnings, the estimate, the counts, the plots, and then the detail.

import { METHODS, isSimulated } from "../design.js";
import { button, el, show } from "../dom.js";
import { plotsSection } from "../plots/section.js";
import { progressOf } from "../progress.js";
import { verdictOf } from "../verdict.js";
import { within } from "../waiting.js";
import { badge, meter, notice } from "../widgets.js";
import { actionBar } from "./actions.js";
import { comparisonsSection } from "./comparisons.js";
import { countsSection } from "./counts.js";
import { detailSection } from "./detail.js";
import { estimateSection } from "./estimate.js";
import { follow } from "./live.js";
import { sendingSection } from "./sending.js";

export function experimentView(parent, signal, id) {
  document.title = `${id} · Stopwise`;
  const [alert, body] = [el("div.sticky", { role: "alert" }), el("div.stack")];
  let page = null;

  function onExperiment(experiment) {
    show(alert);
    if (page?.createdAt !== experiment.created_at) {
      page?.close();
      page = openPage(body, experiment, within(signal));
    }
    page.update(experiment.decision);
  }

  function onError(error) {
    if (error.passing) return show(alert, notice("warning", "Reconnecting: these figures may be out of date", error.message));
    page?.close();
    page = null;
    const missing = [`There is no experiment “${id}”`, "It may have been deleted."];
    show(alert, notice("neutral", ...(error.status === 404 ? missing : [`“${id}” cannot be shown`, error.message])));
  }

  parent.append(el("a.back", { href: "#/" }, "All experiments"), alert, body);
  follow(id, signal, onExperiment, onError);
}

/** Each section is `{node, update(decision)}`. */
function openPage(body, experiment, controller) {
  const { signal } = controller;
  const outcome = el("div.sticky", { role: "status" });
  const report = (...parts) => show(outcome, parts.length && dismissible(notice(...parts), () => report()));
  const sending = sendingSection(experiment, signal, report);
  const sections = [
    header(experiment, actionBar(experiment, report, sending.chooseFile)),
    { node: outcome },
    verdictSection(experiment),
    warningsSection(),
    experiment.design.method === "ab" ? comparisonsSection(experiment) : estimateSection(experiment),
    countsSection(experiment),
    plotsSection(experiment, signal),
    sending,
    detailSection(experiment),
  ];
  body.replaceChildren(...sections.map(({ node }) => node));
  return {
    createdAt: experiment.created_at,
    update: (decision) => sections.forEach((section) => section.update?.(decision)),
    close() {
      controller.abort();
      body.replaceChildren();
    },
  };
}

function dismissible(message, dismiss) {
  message.append(button("Dismiss", dismiss, ".plain"));
  return message;
}

function header(experiment, actions) {
  const { id, design } = experiment;
  const tags = [METHODS[design.method], isSimulated(experiment) && "Simulated"].filter(Boolean);
  const title = el(
    "div",
    el("div.title", el("h1", id), tags.map((tag) => el("span.tag", tag))),
    design.description && el("p.muted.description", design.description),
  );
  return { node: el("div.heading", title, actions.node), update: actions.update };
}

function verdictSection({ id, design }) {
  const [status, headline, rest] = [el("div"), el("h2", { "aria-live": "polite" }), el("div.rest")];
  const node = el("section", { "aria-label": "Verdict" }, status, headline, rest);

  function update(decision) {
    const [verdict, progress] = [verdictOf(design, decision), progressOf(design, decision)];
    document.title = `${verdict.label} · ${id} · Stopwise`;
    node.className = `card verdict ${verdict.tone}`;
    show(status, badge(verdict), el("span.muted", standing(decision)));
    show(headline, verdict.headline);
    const bar = progress && meter({ ...progress, label: `${progress.label}. ${progress.detail}` });
    show(rest, decision.n && [el("p", decision.summary), bar]);
  }

  return { node, update };
}

function standing({ stopped, warnings }) {
  const state = stopped ? "Final: you may stop collecting data." : "Updates live.";
  return warnings.length ? `${state} Read the warning below before you act.` : state;
}

function warningsSection() {
  const node = el("section.warnings", { "aria-label": "Warnings" });
  const warning = ({ code, message }) => notice("warning", `Warning: ${code.replaceAll("_", " ")}`, message);
  return { node, update: ({ warnings }) => show(node, warnings.map(warning)) };
}
