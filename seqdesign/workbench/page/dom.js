// Making elements. Text only ever goes in as text, so nothing that a user wrote becomes markup.

export const byId = (id) => document.getElementById(id);

/** Keys of `attributes` that start with "on" are handlers. Empty children are left out. */
export function make(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value !== false && value != null) element.setAttribute(name, value);
  }
  fill(element, ...children);
  return element;
}

export function fill(element, ...children) {
  element.replaceChildren(...children.flat(Infinity).filter(Boolean));
}

/** Rows of a table from pairs of a name and a text. `differs` picks those to highlight. */
export function tableRows(pairs, differs = () => false) {
  return pairs.map(([name, text]) =>
    make(
      "tr",
      { class: differs(name, text) && "differs" },
      make("th", { scope: "row" }, name),
      make("td", {}, text),
    ),
  );
}

export function options(values) {
  return values.map((value) => make("option", { value }, value));
}

/** Unlike `disabled`, this leaves the keyboard's focus where it is. */
export function setAvailable(button, isAvailable) {
  button.setAttribute("aria-disabled", String(!isAvailable));
}

/** Ask in a dialog. The result is whether the user agreed. */
export function confirmed(title, action, ...body) {
  const dialog = byId("dialog");
  byId("dialog-title").textContent = title;
  byId("dialog-ok").textContent = action;
  fill(byId("dialog-body"), ...body);
  return new Promise((resolve) => {
    const answer = (isAgreed) => (event) => {
      event.preventDefault();
      dialog.close();
      resolve(isAgreed);
    };
    dialog.querySelector("form").onsubmit = answer(true);
    byId("dialog-cancel").onclick = dialog.oncancel = answer(false);
    dialog.showModal();
  });
}

export function labelled(text, control) {
  control.id = `asked-${text.toLowerCase()}`;
  return make("div", { class: "field" }, make("label", { for: control.id }, text), control);
}
