// The bar at the top: the verdict, and below it any notice about files.

import { byId, fill, make } from "./dom.js";

const GRAVEST_FIRST = ["fail", "warn", "pass"];

export function showStatus(status, text) {
  const bar = byId("verdict");
  // It keeps its height while work goes on, so that the page does not jump at each change.
  bar.style.minHeight = status === "pending" ? `${bar.getBoundingClientRect().height}px` : "";
  bar.className = status;
  bar.textContent = text;
}

/** The status and text of the validations of all of a scan's files. */
export function overall(verdicts) {
  const status = GRAVEST_FIRST.find((each) => verdicts.some((verdict) => verdict.status === each));
  if (verdicts.every((verdict) => verdict.text === verdicts[0].text)) {
    return { status, text: verdicts[0].text };
  }
  return { status, text: verdicts.map((verdict) => `${verdict.file}: ${verdict.text}`).join("\n") };
}

/** `actions` maps a button's label to what it does. */
export function showNotice(status, text, actions = { Close: hideNotice }) {
  const buttons = Object.entries(actions).map(([label, onclick]) => make("button", { onclick }, label));
  fill(byId("notice"), text, buttons);
  byId("notice").className = status;
  byId("notice").hidden = false;
}

export function hideNotice() {
  byId("notice").hidden = true;
}
