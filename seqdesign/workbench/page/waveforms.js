// Moving through a file: the window, the cursor, and the mouse and keys that move them.
//
// Every new window is asked of the server, which sends each column's extremes. So a peak shows at
// any zoom, and the page never holds more than a screenful.

import { ask, oneAtATime } from "./api.js";
import { byId, fill, tableRows } from "./dom.js";
import { showKCursor } from "./kspace.js";
import { MARGIN, drawLanes } from "./lanes.js";

const ZOOM_STEP = 2;
const WHEEL_PER_DOUBLING = 250; // pixels of scrolling
const WHEEL_LINE = 33; // pixels, where a browser counts the wheel in lines
const CURSOR_STEPS = 100; // of an arrow key, across the window
const CLICK_SLACK = 4; // pixels that the pointer may move in a click
const MOST_COLUMNS = 2000;

const area = byId("waveforms");
let file = null; // { key, description }
let wanted = null; // the window, as [start, stop] in s; null for the whole scan
let drawn = null; // the window that is on the screen
let placed = null; // the cursor's time, where it was last put
let hovered = null; // or under the pointer
let marked = null; // a finding's block
let excitation = null;
let drag = null;

/** A new design of the same protocol keeps the window, so that a change can be watched. */
export function showWaveforms(key, description) {
  if (file?.key !== key) marked = null;
  file = { key, description };
  if (wanted) wanted = clamped(...wanted);
  return Promise.all([redraw(), moveCursor()]);
}

export function forgetWindow() {
  file = wanted = placed = marked = null;
}

export function goTo(place) {
  marked = place.block;
  placed = place.time;
  area.focus();
  return Promise.all([setWindow(...place.span), moveCursor()]);
}

/** Put the cursor at `time`, and pan to it if it lies outside the window. */
export function placeCursor(time) {
  if (!file) return;
  placed = Math.min(Math.max(time, 0), file.description.duration);
  const [start, stop] = span();
  if (placed < start || placed > stop) setWindow(placed - (stop - start) / 2, placed + (stop - start) / 2);
  moveCursor();
}

const span = () => wanted ?? [0, file.description.duration];
const plotWidth = () => area.clientWidth - MARGIN.l - MARGIN.r;
const cursorTime = () => hovered ?? placed ?? file.description.first_readout;

function clamped(start, stop) {
  const { duration, shortest_window } = file.description;
  const length = Math.max(stop - start, shortest_window);
  if (length >= duration) return null;
  const first = Math.min(Math.max(start, 0), duration - length);
  return [first, first + length];
}

function setWindow(start, stop) {
  if (!file) return null;
  wanted = clamped(start, stop);
  return redraw();
}

/** About `centre`, which keeps its place on the screen. By default that is the cursor. */
function zoom(factor, centre) {
  if (!file) return;
  const [start, stop] = span();
  centre ??= cursorTime() >= start && cursorTime() <= stop ? cursorTime() : (start + stop) / 2;
  const scale = Math.max(factor, file.description.shortest_window / (stop - start));
  setWindow(centre - (centre - start) * scale, centre + (stop - centre) * scale);
}

function pan(windows) {
  const [start, stop] = span();
  setWindow(start + windows * (stop - start), stop + windows * (stop - start));
}

const redraw = oneAtATime(async () => {
  if (!file || plotWidth() < 10) return;
  const { key, description } = file;
  const [start, stop] = span();
  const shown = await ask("window", { key, start, stop, columns: Math.min(plotWidth(), MOST_COLUMNS) });
  if (key !== file?.key) return;
  area.classList.toggle("stale", shown.event !== "window");
  if (shown.event !== "window") return;
  await drawLanes(byId("lanes"), description, shown, byId("to-limits").checked);
  drawn = [shown.start, shown.stop];
  const digits = Math.max(3, Math.ceil(3 - Math.log10(shown.stop - shown.start)));
  byId("from").value = Number(shown.start.toFixed(digits));
  byId("to").value = Number(shown.stop.toFixed(digits));
  showOverlays();
});

const moveCursor = oneAtATime(async () => {
  if (!file) return;
  const { key } = file;
  showOverlays();
  const found = await ask("cursor", { key, time: cursorTime() });
  if (key !== file?.key || found.event !== "cursor") return;
  excitation = found.excitation;
  fill(byId("at-cursor"), tableRows(found.rows));
  await showKCursor(found);
});

function showOverlays() {
  cover(byId("cursor"), file && [cursorTime(), cursorTime()]);
  cover(byId("marked"), marked);
}

/** Lay `element` over the times in `range`, or hide it. */
function cover(element, range) {
  element.hidden = !range || !drawn || range[1] < drawn[0] || range[0] > drawn[1];
  if (element.hidden) return;
  const shares = range.map((time) => (time - drawn[0]) / (drawn[1] - drawn[0]));
  const [left, right] = shares.map((share) => MARGIN.l + plotWidth() * Math.min(Math.max(share, 0), 1));
  element.style.left = `${left}px`;
  element.style.width = `${right - left}px`;
}

function timeAt(event, [start, stop] = span()) {
  const share = (event.clientX - area.getBoundingClientRect().left - MARGIN.l) / plotWidth();
  return start + (stop - start) * Math.min(Math.max(share, 0), 1);
}

area.onpointerdown = (event) => {
  if (!file || event.button !== 0) return;
  area.setPointerCapture(event.pointerId);
  drag = { x: event.clientX, time: timeAt(event), window: span(), selects: event.shiftKey, hasMoved: false };
};

area.onpointermove = (event) => {
  if (!file) return;
  if (!drag) {
    hovered = timeAt(event);
    moveCursor();
    return;
  }
  drag.hasMoved ||= Math.abs(event.clientX - drag.x) > CLICK_SLACK;
  if (drag.selects) {
    cover(byId("selection"), [drag.time, timeAt(event)].sort((a, b) => a - b));
  } else if (drag.hasMoved) {
    const [start, stop] = drag.window;
    const shift = ((drag.x - event.clientX) / plotWidth()) * (stop - start);
    setWindow(start + shift, stop + shift);
  }
};

area.onpointerup = (event) => {
  if (drag && !drag.hasMoved) placeCursor(drag.time);
  else if (drag?.selects) setWindow(...[drag.time, timeAt(event)].sort((a, b) => a - b));
};

area.onlostpointercapture = () => {
  drag = null;
  byId("selection").hidden = true;
};

area.onpointerleave = () => {
  hovered = null;
  moveCursor();
};

area.addEventListener(
  "wheel",
  (event) => {
    if (!file) return;
    event.preventDefault();
    const pixels = event.deltaMode ? WHEEL_LINE : 1;
    if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) pan((pixels * event.deltaX) / plotWidth());
    else zoom(2 ** ((pixels * event.deltaY) / WHEEL_PER_DOUBLING), timeAt(event));
  },
  { passive: false },
);

function stepCursor(direction) {
  const [start, stop] = span();
  const from = cursorTime() >= start && cursorTime() <= stop ? cursorTime() : (start + stop) / 2;
  hovered = null;
  placeCursor(from + (direction * (stop - start)) / CURSOR_STEPS);
}

const showAll = () => setWindow(0, Infinity);
const KEYS = {
  ArrowUp: () => zoom(1 / ZOOM_STEP),
  ArrowDown: () => zoom(ZOOM_STEP),
  "+": () => zoom(1 / ZOOM_STEP),
  "-": () => zoom(ZOOM_STEP),
  ArrowLeft: () => stepCursor(-1),
  ArrowRight: () => stepCursor(1),
  PageUp: () => pan(-0.5),
  PageDown: () => pan(0.5),
  Home: showAll,
};

area.onkeydown = (event) => {
  if (!file || !KEYS[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  KEYS[event.key]();
};

area.ondblclick = byId("whole").onclick = showAll;
byId("zoom-in").onclick = KEYS["+"];
byId("zoom-out").onclick = KEYS["-"];
byId("excitation").onclick = () => excitation && setWindow(...excitation);
byId("to-limits").onchange = redraw;
byId("span").onsubmit = (event) => {
  event.preventDefault();
  const [start, stop] = [byId("from").value, byId("to").value].map(Number);
  if (stop > start) return setWindow(start, stop);
  byId("to").setCustomValidity("Give two times in seconds, with a decimal point, the earlier first.");
  byId("to").reportValidity();
};
byId("span").oninput = () => byId("to").setCustomValidity("");
new ResizeObserver(redraw).observe(area);
