// Which file the tabs Sequence and Spectrum show. It is opened only once one of them is looked at.

import { ask, oneAtATime } from "./api.js";
import { byId, fill, make } from "./dom.js";
import { findingItems } from "./findings.js";
import { showKSpace } from "./kspace.js";
import { loadPlotly } from "./plots.js";
import { showSpectrum } from "./spectrum.js";
import { showNotice } from "./status.js";
import { onTabShown, showTab, shownTab } from "./tabs.js";
import { forgetWindow, goTo, placeCursor, showWaveforms } from "./waveforms.js";

let key = null; // of the file that is current; null while there is none
let opened = null; // { key, description }
const drawnKeys = { sequence: null, spectrum: null };

/** `files` has a `key` and a name in `file` for each, or is empty while no result is current. */
export function viewFiles(files, description = null) {
  const index = Math.max(byId("part").selectedIndex, 0);
  if (files.length) {
    fill(byId("part"), files.map((each) => make("option", { value: each.key }, each.file)));
    byId("part").selectedIndex = Math.min(index, files.length - 1);
    byId("part").hidden = files.length < 2;
  }
  key = files.length ? byId("part").value : null;
  if (description) opened = { key, description };
  return update();
}

export function forgetView() {
  forgetWindow();
  byId("part").selectedIndex = 0;
  viewFiles([]);
}

export async function goToFinding(fileKey, finding) {
  key = byId("part").value = fileKey;
  await showTab("sequence");
  if (drawnKeys.sequence === fileKey) await goTo(finding.place);
}

function showStaleness() {
  for (const [tab, drawnKey] of Object.entries(drawnKeys)) {
    const content = byId(tab).querySelector(".dims");
    content.inert = key === null || drawnKey !== key;
    content.classList.toggle("stale", content.inert);
  }
}

function update() {
  showStaleness();
  return draw();
}

const draw = oneAtATime(async () => {
  const [wanted, tab] = [key, shownTab];
  if (wanted === null || tab === "card" || drawnKeys[tab] === wanted) return;
  const loading = loadPlotly();
  if (opened?.key !== wanted) {
    const description = await ask("view", { key: wanted });
    if (wanted !== key) return;
    if (description.event !== "view") {
      showNotice("fail", description.text ?? "Another tab of the browser opened a file meanwhile. Try again.");
      return;
    }
    opened = { key: wanted, description };
  }
  await loading;
  const { description } = opened;
  const findings = description.verdict?.findings ?? [];
  const items = (some) => findingItems(some, (finding) => goToFinding(wanted, finding));
  if (tab === "sequence") {
    const unchecked = make("li", {}, "Nothing has been checked. Choose a scanner.");
    fill(byId("findings"), description.verdict ? items(findings) : unchecked);
    await Promise.all([showKSpace(wanted, placeCursor), showWaveforms(wanted, description)]);
  } else {
    fill(byId("band-findings"), items(findings.filter((finding) => finding.check === "resonance")));
    await showSpectrum(wanted);
  }
  drawnKeys[tab] = wanted;
  showStaleness();
});

byId("part").onchange = () => {
  key = byId("part").value;
  update();
};
onTabShown(update);
