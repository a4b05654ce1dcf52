// A validation's findings as a list. One that has a place in the file is a button that goes there.

import { make } from "./dom.js";

// Only the verdict of the whole validation says PASS.
const WORDS = { fail: "Fails", warn: "Warning", skipped: "Not checked", pass: "Within limits" };

export function findingItems(findings, goTo) {
  return findings.map((finding) => {
    const { check, status, message, cells, place } = finding;
    const words = [make("b", {}, `${WORDS[status]}: ${check}. `), message];
    if (!place) return make("li", {}, make("div", { class: status }, words));
    const where = make("span", { class: "place" }, `Block ${cells.block}, at ${place.time.toFixed(6)} s`);
    return make("li", {}, make("button", { class: status, onclick: () => goTo(finding) }, words, " ", where));
  });
}
