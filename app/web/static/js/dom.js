// Builds elements. Strings always become text nodes, so users' text stays text.

/** `el("p.note", {role: "status"}, "text", child)`. The attributes are optional; falsy children are left out. */
export function el(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const node = document.createElement(tag);
  if (classes.length) node.className = classes.join(" ");
  const attributes = rest[0]?.constructor === Object ? rest.shift() : {};
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "style") Object.assign(node.style, value);
    else if (name.startsWith("on")) node.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) node.setAttribute(name, value === true ? "" : value);
  }
  node.append(...present(rest));
  return node;
}

/** Replaces only the children that differ, which keeps selections and keeps screen readers quiet. */
export function show(parent, ...children) {
  const wanted = present(children).map((child) => (child instanceof Node ? child : new Text(child)));
  const held = [...parent.childNodes];
  if (held.length !== wanted.length) return parent.replaceChildren(...wanted);
  held.forEach((old, index) => old.isEqualNode(wanted[index]) || old.replaceWith(wanted[index]));
}

export const button = (label, onclick, kind = "") => el(`button${kind}`, { type: "button", onclick }, label);

/** The service's messages put names between backticks. */
export const prose = (text) => text.split(/`([^`]+)`/).map((part, index) => (index % 2 ? el("code", part) : part));

export function download(name, href) {
  el("a", { href, download: name }).click();
}

export function save(name, blob) {
  const href = URL.createObjectURL(blob);
  download(name, href);
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

const present = (children) => children.flat(Infinity).filter(Boolean);
