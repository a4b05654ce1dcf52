// The protocol's fields, as the server describes them, and the refusals that stand beside them.

import { byId, fill, make, options } from "./dom.js";

const TYPING_PAUSE_MS = 450; // Long enough that 1 is rarely designed on the way to 12.

let handlers = null;
let rows = new Map();
let layout = "";
let typed = {};
let timer = null;

/** `onTyping` is called at the first key, and `onChanges` with what was typed, by key. */
export function listen(onTyping, onChanges) {
  handlers = { onTyping, onChanges };
}

/** Hand over what has been typed, without waiting for a pause. */
export function flush() {
  clearTimeout(timer);
  const changes = typed;
  typed = {};
  if (Object.keys(changes).length) handlers.onChanges(changes);
}

export const isTyping = () => Object.keys(typed).length > 0;

export function forgetTyping() {
  clearTimeout(timer);
  typed = {};
}

/** Fields whose keys are in `kept` keep what the user typed. */
export function showFields(fields, kept) {
  const wanted = JSON.stringify(fields.map((field) => [field.key, field.choices]));
  if (wanted !== layout) {
    layout = wanted;
    rebuild(fields);
  }
  for (const field of fields) {
    const { row, control } = rows.get(field.key);
    row.classList.toggle("is-set", field.value !== "");
    if (control.tagName === "SELECT") showChoices(control, field);
    else control.placeholder = field.default;
    if (!(field.key in typed) && !kept.includes(field.key)) control.value = field.value;
  }
  for (const details of byId("fields").querySelectorAll("details")) {
    const count = details.querySelectorAll(".is-set").length;
    details.querySelector(".note").textContent = count ? ` ${count} set` : "";
  }
}

export function showRefusals(refusals) {
  for (const [key, { row, control }] of rows) {
    const own = refusals.filter((refusal) => refusal.key === key);
    fill(row.querySelector(".refusals"), own.map((refusal) => refusalBox(refusal, "", control)));
    control.setAttribute("aria-invalid", String(own.length > 0));
    if (own.length) {
      row.hidden = false;
      row.closest("details")?.setAttribute("open", "");
    }
  }
  const others = refusals.filter((refusal) => !rows.has(refusal.key));
  const boxes = others.map((each) => refusalBox(each, each.key ? `${each.key}: ` : "", byId("find")));
  fill(byId("other-refusals"), boxes);
}

function refusalBox(refusal, prefix, nextFocus) {
  const buttons = refusal.offers.map((offer) => {
    const onclick = () => {
      nextFocus.focus({ preventScroll: true });
      hideHelp();
      handlers.onChanges(offer.changes);
    };
    return make("button", { type: "button", onclick }, offer.label);
  });
  return make("div", { class: "refusal" }, make("div", {}, prefix + refusal.message), buttons);
}

function rebuild(fields) {
  const focused = document.activeElement.id;
  const open = [...byId("fields").querySelectorAll("details[open]")].map((each) => each.id);
  rows = new Map(fields.map((field) => [field.key, fieldRow(field)]));
  const sections = [...new Set(fields.map((field) => field.section))].map((section) => {
    const own = fields.filter((field) => field.section === section).map(({ key }) => rows.get(key).row);
    if (section === "usual") return own;
    const title = section[0].toUpperCase() + section.slice(1);
    const summary = make("summary", {}, title, make("span", { class: "note" }));
    const id = `section-${section}`;
    return make("details", { id, open: open.includes(id) }, summary, own);
  });
  fill(byId("fields"), sections);
  if (byId("find").value) filter();
  if (focused.startsWith("key-")) byId(focused)?.focus();
  hideHelp();
}

function fieldRow(field) {
  const id = `key-${field.key}`;
  const described = { id, name: field.key, "aria-describedby": `refusals-${id} help-${id}` };
  const hasWords = !field.is_choice && field.choices.length > 0;
  const control = field.is_choice
    ? make("select", described)
    : make("input", { ...described, spellcheck: "false", list: hasWords && `words-${id}` });
  control.value = typed[field.key] ?? "";
  control.oninput = () => {
    typed[field.key] = control.value;
    hideHelp();
    handlers.onTyping();
    clearTimeout(timer);
    timer = setTimeout(flush, TYPING_PAUSE_MS);
  };
  control.onchange = flush;
  control.onfocus = () => row.classList.add("shows-help");
  control.onblur = hideHelp;
  const row = make(
    "div",
    { class: "field" },
    make("label", { for: id }, field.label, field.unit && make("span", { class: "unit" }, ` (${field.unit})`)),
    control,
    hasWords && make("datalist", { id: `words-${id}` }, options(field.choices)),
    make("div", { class: "help", id: `help-${id}` }, make("code", {}, field.key), field.help),
    make("div", { class: "refusals", id: `refusals-${id}`, "aria-live": "polite" }),
  );
  return { row, control, words: `${field.key} ${field.label} ${field.help}`.toLowerCase() };
}

/** A value in another spelling, or a wrong one, is still shown as it stands in the protocol. */
function showChoices(select, field) {
  const unset = field.default === "required" ? "" : `${field.default} (default)`.trim();
  const words = [...new Set([...field.choices, field.value].filter(Boolean))];
  const signature = JSON.stringify([unset, words]);
  if (select.dataset.signature === signature) return;
  const chosen = select.value;
  select.dataset.signature = signature;
  fill(select, unset && make("option", { value: "" }, unset), options(words));
  select.value = chosen;
}

function hideHelp() {
  document.querySelector(".shows-help")?.classList.remove("shows-help");
}

function filter() {
  const wanted = byId("find").value.trim().toLowerCase();
  for (const { row, words } of rows.values()) row.hidden = !words.includes(wanted);
  for (const details of byId("fields").querySelectorAll("details")) {
    details.hidden = !details.querySelector(".field:not([hidden])");
    details.open = wanted !== "" || details.querySelector(".refusal") !== null;
  }
}

byId("find").oninput = filter;
byId("form").onsubmit = (event) => event.preventDefault();
byId("form").onkeydown = (event) => {
  if (event.key === "Escape") hideHelp();
};
