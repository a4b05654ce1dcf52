// The card of the current design, and beside it that of a pinned one.
//
// A design has `card` and `shortest`, the server's events, and `preview`, the latest of those.

import { byId, fill, make, setAvailable, tableRows } from "./dom.js";
import { findingItems } from "./findings.js";
import { overall } from "./status.js";

/** `actions` has `change(changes)` and `goTo(verdict, finding)`. */
export function showCards(current, pinned, isStale, actions) {
  byId("designs").classList.toggle("has-pin", pinned !== null);
  byId("pinned").hidden = byId("restore").hidden = byId("unpin").hidden = pinned === null;
  byId("pin").textContent = pinned ? "Pin this one instead" : "Pin this design";
  setAvailable(byId("pin"), current !== null && !isStale);
  byId("current").classList.toggle("stale", isStale);
  byId("current").inert = isStale;
  const title = isStale ? "Out of date" : "Current";
  show(byId("current"), current ? article(current, pinned, pinned && title, isStale, actions) : []);
  show(byId("pinned"), pinned ? article(pinned, current, "Pinned", false, null) : []);
}

/** Only the parts that changed are replaced, so that the keyboard's focus mostly stays. */
function show(element, parts) {
  if (element.children.length !== parts.length) return fill(element, parts);
  parts.forEach((part, index) => {
    const old = element.children[index];
    if (!part.isEqualNode(old)) old.replaceWith(part);
  });
}

function article(design, other, title, isStale, actions) {
  const { card } = design;
  const theirs = new Map(other?.card.rows);
  const differs = (name, text) => other !== null && theirs.get(name) !== text;
  const figures = make(
    "div",
    { "data-design": card.whole },
    make("table", { class: "rows figures" }, tableRows(card.rows, differs)),
    design.isDesign && ["TE", "TR"].map((name) => shortest(name, design.shortest, actions)),
    !isStale && card.verdicts.length > 0 && [gauges(card.verdicts[0]), doubts(card.verdicts, actions)],
    card.notes.length > 0 && make("h2", {}, "Notes"),
    card.notes.map((note) => make("p", {}, note)),
    card.next_step && [make("h2", {}, "On the scanner"), make("p", {}, card.next_step)],
  );
  const parts = [figures, make("div", { class: "preview" }, preview(design.preview))];
  if (!title) return parts;
  return [heading(title, design, other, isStale), ...parts.reverse()];
}

function heading(title, design, other, isStale) {
  const { status, text } = overall(design.card.verdicts);
  const theirs = new Map(other?.fields.map((field) => [field.key, field.value]));
  const changed = design.fields
    .filter(({ key, value }) => other !== null && (theirs.get(key) ?? "") !== value)
    .map(({ key, value }) => `${key} = ${value || "default"}`);
  return make(
    "div",
    { class: "heading" },
    make("h2", {}, [title, changed.join(", ")].filter(Boolean).join(": ")),
    make("p", { class: isStale ? "pending" : status }, isStale ? "No verdict" : text),
  );
}

function bars(rows) {
  const cells = rows.map(({ name, share, text }) => {
    const filled = make("div", { class: share > 1 && "over" });
    filled.style.width = `${100 * Math.min(Math.max(share, 0), 1)}%`;
    return [make("span", {}, name), make("div", { class: "bar" }, filled), make("span", {}, text)];
  });
  return make("div", { class: "bars" }, cells);
}

function shortest(name, event, actions) {
  if (!event) return make("h2", { class: "note" }, `Shortest ${name}: not known yet`);
  const time = event.times[name];
  if (!time) return make("h2", {}, `Shortest ${name}: none was found within the limits`);
  const total = time.parts.reduce((sum, [, ms]) => sum + ms, 0);
  const use = () => actions.change({ [time.key]: time.text });
  return make(
    "div",
    { class: `shortest-${name}` },
    make(
      "h2",
      {},
      `Shortest ${name}: ${time.text} ms`,
      actions && make("button", { onclick: use, "aria-label": `Use the shortest ${name}` }, "Use it"),
    ),
    bars(time.parts.map(([part, ms]) => ({ name: part, share: ms / total, text: `${ms.toFixed(2)} ms` }))),
  );
}

function gauges(verdict) {
  const rows = verdict.gauges.map(({ name, share }) => ({ name, share, text: `${(100 * share).toFixed(1)} %` }));
  return [make("h2", {}, "Share of each limit that is used"), bars(rows)];
}

/** Every finding that did not simply pass. */
function doubts(verdicts, actions) {
  return verdicts.map((verdict) => {
    let findings = verdict.findings.filter((finding) => finding.status !== "pass");
    if (!actions) findings = findings.map((finding) => ({ ...finding, place: null }));
    const items = findingItems(findings, (finding) => actions.goTo(verdict, finding));
    const title = verdicts.length > 1 ? `Findings in ${verdict.file}` : "Findings";
    return items.length > 0 && [make("h2", {}, title), make("ul", { class: "findings" }, items)];
  });
}

function preview(event) {
  if (!event) return [];
  const figure = ({ title, picture }) =>
    make("figure", {}, make("img", { src: picture, alt: title }), make("figcaption", {}, title));
  if (event.event === "rough") {
    const title = "A rough image, without off-resonance or decay. The preview follows.";
    return make("div", { class: "pictures" }, figure({ title, picture: event.picture }));
  }
  if (event.event !== "preview") {
    return make("p", { class: `message ${event.event === "step" ? "pending" : "warn"}` }, event.text);
  }
  const costs = event.budget.map(({ cause, db, assumed, advice }) => [
    cause,
    `${db.toFixed(1)} dB${assumed ? `, if it were added with ${assumed}` : ""}. ${advice}`,
  ]);
  const folded = (title, content) => make("details", {}, make("summary", {}, title), content);
  return [
    make("div", { class: "pictures" }, event.pictures.map(figure)),
    event.warnings.map((warning) => make("p", { class: "message warn" }, `Warning: ${warning}`)),
    event.notes.map((note) => make("p", { class: "note" }, note)),
    folded("What each error costs", make("table", { class: "rows" }, tableRows(costs))),
    folded("What the spins saw", make("table", { class: "rows" }, tableRows(event.measured))),
  ];
}
