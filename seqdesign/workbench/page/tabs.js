// The three views, of which one shows at a time.

import { byId } from "./dom.js";

const NAMES = ["card", "sequence", "spectrum"];
const listeners = [];
export let shownTab = null;

export function showTab(name) {
  shownTab = name;
  for (const each of NAMES) {
    byId(each).hidden = each !== name;
    byId(`tab-${each}`).setAttribute("aria-selected", String(each === name));
    byId(`tab-${each}`).tabIndex = each === name ? 0 : -1;
  }
  return Promise.all(listeners.map((listener) => listener()));
}

export function onTabShown(listener) {
  listeners.push(listener);
}

NAMES.forEach((name, index) => {
  byId(`tab-${name}`).onclick = () => showTab(name);
  byId(`tab-${name}`).onkeydown = (event) => {
    const step = { ArrowRight: 1, ArrowLeft: NAMES.length - 1 }[event.key];
    if (!step) return;
    const next = NAMES[(index + step) % NAMES.length];
    showTab(next);
    byId(`tab-${next}`).focus();
  };
});

byId("skip").onclick = (event) => {
  event.preventDefault();
  byId(`tab-${shownTab}`).focus();
};
