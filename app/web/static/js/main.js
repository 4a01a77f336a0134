// Shows the view that the address names. A view's signal ends when the user leaves it.

import { apiKey, forgetKey, keyEvents } from "./api.js";
import { experimentView } from "./experiment/view.js";
import { formView } from "./form/view.js";
import { listView } from "./list/view.js";
import { signInView } from "./sign-in.js";

const main = document.querySelector("main");
const signOut = document.getElementById("sign-out");
let current = null;

function open(view) {
  const isFirst = current === null;
  current?.abort();
  current = new AbortController();
  signOut.hidden = !apiKey();
  main.replaceChildren();
  if (!isFirst) main.focus();
  scrollTo(0, 0);
  view(main, current.signal);
}

function route() {
  const [, id] = /^#\/experiments\/([A-Za-z0-9][\w.-]*)$/.exec(location.hash) ?? [];
  if (id) open((parent, signal) => experimentView(parent, signal, id));
  else open(location.hash === "#/new" ? formView : listView);
}

keyEvents.addEventListener("needed", () => {
  if (main.querySelector(".sign-in")) return;
  const wasRefused = Boolean(apiKey());
  forgetKey();
  open((parent) => signInView(parent, wasRefused, route));
});

signOut.addEventListener("click", () => {
  forgetKey();
  route();
});

// A file dropped beside its target would otherwise replace the page.
for (const type of ["dragover", "drop"]) {
  addEventListener(type, (event) => event.dataTransfer.types.includes("Files") && event.preventDefault());
}

addEventListener("hashchange", route);
route();
