// The lines to paste. Users' names are quoted for the shell and for Python, and the key is never written out.

import { apiKey, experimentPath, serviceUrl } from "../api.js";
import { sourceType } from "../design.js";
import { exampleEvent, exampleObservation } from "./example.js";

/** The code, by the name of its language. */
export function snippets({ id, design }) {
  if (sourceType(design) === "events") return { curl: curl("v1/track", exampleEvent(design)) };
  const observation = exampleObservation(design);
  return { curl: curl(`${experimentPath(id)}/observations`, observation), Python: python(id, observation) };
}

function curl(path, body) {
  return [
    `curl ${quoted(`${serviceUrl()}/${path}`)}`,
    apiKey() && '-H "Authorization: Bearer $STOPWISE_API_KEY"',
    "-H 'Content-Type: application/json'",
    `-d ${quoted(literal(body, JSON.stringify))}`,
  ]
    .filter(Boolean)
    .join(" \\\n  ");
}

function python(id, observation) {
  const key = apiKey() ? ', key=os.environ["STOPWISE_API_KEY"]' : "";
  return [
    ...(key ? ["import os"] : []),
    "from stopwise_client import Experiment",
    "",
    `experiment = Experiment("${id}", url=${JSON.stringify(serviceUrl())}${key})`,
    `decision = experiment.send(${literal(observation, pythonScalar)})`,
    'print(decision["stopped"], decision["summary"])',
  ].join("\n");
}

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;
const pythonScalar = (value) => new Map([[true, "True"], [false, "False"], [null, "None"]]).get(value) ?? JSON.stringify(value);

function literal(value, scalar) {
  if (Array.isArray(value)) return `[${value.map((item) => literal(item, scalar)).join(", ")}]`;
  if (value === null || typeof value !== "object") return scalar(value);
  return `{${Object.entries(value).map(([name, item]) => `${scalar(name)}: ${literal(item, scalar)}`).join(", ")}}`;
}
