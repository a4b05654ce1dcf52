// The file's readouts in k-space, with the cursor's excitation drawn over them.

import { ask } from "./api.js";
import { byId } from "./dom.js";
import { AXIS, COLOURS, FONT, RED, line } from "./plots.js";

const FLAT = 1e-3; // A readout that moves less than this across z runs along z.
const ROOM = 1.15; // around the readouts. Spoilers reach far beyond, and are cut off.

const plot = byId("kspace");
let wantedKey = null;
let map = null;
let cursor = null;
let onPick = null;

/** `pick` gets the time of a point that is clicked. */
export async function showKSpace(key, pick) {
  onPick = pick;
  if (key === wantedKey) return draw();
  wantedKey = key;
  map = cursor = null;
  const found = await ask("kspace", { key });
  if (key !== wantedKey) return;
  if (found.event !== "kspace") {
    wantedKey = null;
    byId("kspace-note").textContent = found.text ?? "";
    return;
  }
  map = found;
  // Readouts along z would be mere points in the x-y plane.
  const [alongX, alongY, alongZ] = map.k.map((values) => Math.abs(values[1] - values[0]));
  if (byId("plane").value === "01" && alongZ > 0 && alongX + alongY < FLAT * alongZ) byId("plane").value = "02";
  const [shown, distinct] = [map.shown, map.distinct].map((each) => each.toLocaleString("en"));
  const count = map.shown < map.distinct ? `${shown} of the ${distinct} distinct readouts` : "every readout";
  byId("kspace-note").textContent = map.distinct
    ? `Grey: ${count}. Blue: the cursor's excitation. Click a point to go there.`
    : "The file has no ADC. Blue: the cursor's excitation.";
  return draw();
}

export function showKCursor(found) {
  cursor = found;
  return draw();
}

function reach(values) {
  return values.reduce((most, value) => (Math.abs(value) > most ? Math.abs(value) : most), 0);
}

async function draw() {
  if (!map || !plot.clientWidth) return;
  const [across, up] = [...byId("plane").value].map(Number);
  const flat = (k, colour, width) => line(k[across], k[up], colour, width);
  const data = [flat(map.k, "#c4cbd3", 0.7)];
  if (cursor) {
    const marker = { color: RED, size: 9, line: { color: "white", width: 1 } };
    data.push(flat(cursor.path.k, "#80b7f5", 1), flat(cursor.acquired, COLOURS.x, 1.5), {
      x: [cursor.k[across]],
      y: [cursor.k[up]],
      mode: "markers",
      marker,
      hoverinfo: "skip",
    });
  }
  const extent = ROOM * Math.max(reach(map.k[across]), reach(map.k[up]));
  const axis = (index) => ({
    ...AXIS,
    title: { text: `k${"xyz"[index]} (1/m)`, standoff: 2 },
    range: extent > 0 ? [-extent, extent] : undefined,
    nticks: 5,
  });
  const layout = {
    width: plot.clientWidth,
    height: plot.clientWidth,
    margin: { l: 50, r: 4, t: 16, b: 38 },
    font: FONT,
    showlegend: false,
    hovermode: "closest",
    uirevision: `${across}${up} ${extent}`,
    xaxis: axis(across),
    yaxis: { ...axis(up), scaleanchor: "x" },
  };
  const isFirst = !plot.on;
  await Plotly.react(plot, data, layout, { displayModeBar: false, showTips: false });
  if (isFirst) {
    plot.on("plotly_click", ({ points: [point] }) => {
      onPick((point.curveNumber === 0 ? map.times : cursor.path.times)[point.pointNumber]);
    });
  }
}

byId("plane").onchange = draw;
window.addEventListener("resize", draw);
