// The result that the page shows, and whether it is current. Starting new work stops the older.

import { events } from "./api.js";
import { showCards } from "./card.js";
import { byId } from "./dom.js";
import { overall, showStatus } from "./status.js";
import { onTabShown, shownTab } from "./tabs.js";
import { forgetView, goToFinding, viewFiles } from "./viewer.js";

let current = null;
let pinned = null;
let isStale = true;
let work = new AbortController();
let previewing = new AbortController();
const actions = { change: null, restore: null, goTo: (verdict, finding) => goToFinding(verdict.key, finding) };

/** `change` sets keys of the protocol, and `restore` its whole text. */
export function listen(change, restore) {
  Object.assign(actions, { change, restore });
}

/** Nothing on the page is current any more. The result is a signal for the work that follows. */
export function invalidate(text = "Working…") {
  work.abort();
  previewing.abort();
  work = new AbortController();
  isStale = true;
  showStatus("pending", text);
  viewFiles([]);
  render();
  return work.signal;
}

/** Another file has been opened. A pinned design stays, as long as it is beside a design. */
export function clear(keepsPin) {
  current = null;
  if (!keepsPin) pinned = null;
  forgetView();
  invalidate();
}

/** `design` is described in card.js. `description` is the viewer's, if the file is open already. */
export function show(design, description = null) {
  current = design;
  isStale = false;
  const { verdicts, rows, whole } = design.card;
  if (verdicts.length) {
    const { status, text } = overall(verdicts);
    showStatus(status, design.isDesign ? `${text} Scan time: ${new Map(rows).get("Scan time")}.` : text);
    byId("footer").firstChild.textContent = `${verdicts[0].notice} `;
  } else {
    showStatus("skipped", "Nothing has been checked. Choose a scanner.");
  }
  viewFiles(verdicts.length ? verdicts : [{ key: whole, file: "" }], description);
  render();
  preview();
}

export function render() {
  byId("out-of-date").hidden = !isStale || current === null;
  showCards(current, pinned, isStale, actions);
}

/** A preview keeps a core busy, so it starts only when it can be seen. */
async function preview() {
  const design = current;
  if (isStale || design.preview || shownTab !== "card" || !byId("with-preview").checked) return;
  previewing = new AbortController();
  const { signal } = previewing;
  let isComplete = false;
  signal.onabort = () => {
    if (!isComplete && design.preview?.event !== "rough") design.preview = null;
  };
  design.preview = { event: "step", text: "The preview is being made…" };
  render();
  for await (const event of events("preview", { key: design.card.whole }, signal)) {
    if (event.event === "step") continue;
    isComplete = event.event !== "rough";
    design.preview = { text: "The preview was stopped by another tab of the browser.", ...event };
    render();
  }
}

byId("with-preview").onchange = () => {
  previewing.abort();
  if (current) current.preview = null;
  render();
  preview();
};
byId("pin").onclick = () => {
  if (isStale) return;
  pinned = current;
  render();
};
byId("unpin").onclick = () => {
  pinned = null;
  render();
  byId("pin").focus();
};
byId("restore").onclick = () => actions.restore(pinned.text);
onTabShown(preview);
