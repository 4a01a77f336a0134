// Asks for an API key.

import { keepKey } from "./api.js";
import { el } from "./dom.js";
import { notice } from "./widgets.js";

export function signInView(parent, wasRefused, onSignedIn) {
  document.title = "Sign in · Stopwise";
  // A header can hold only these characters.
  const pattern = "\\s*[!-~]+\\s*";
  const key = el("input", { type: "password", required: true, pattern, autocomplete: "current-password" });

  function onsubmit(event) {
    event.preventDefault();
    keepKey(key.value.trim());
    onSignedIn();
  }

  parent.append(
    el(
      "form.card.sign-in",
      { onsubmit },
      el("h1", "Sign in"),
      el("p.muted", "This service needs an API key. Ask whoever runs it for one. This tab keeps it until you sign out."),
      wasRefused && el("div", { role: "alert" }, notice("bad", "That key was not accepted", "It may be mistyped or revoked.")),
      el("label.field", el("span", "API key"), key),
      el("button.primary", "Sign in"),
    ),
  );
  key.focus();
}
