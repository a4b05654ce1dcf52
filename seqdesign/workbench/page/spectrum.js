// The spectrum of the gradients, with the scanner's forbidden bands.

import { ask } from "./api.js";
import { byId } from "./dom.js";
import { AXIS, COLOURS, FONT, RED, line } from "./plots.js";

const DECADES = 3.3; // of amplitude, below the top of the plot

let wantedKey = null;

export async function showSpectrum(key) {
  wantedKey = key;
  const found = await ask("spectrum", { key });
  if (key !== wantedKey) return;
  const plot = byId("spectrum-plot");
  plot.hidden = found.event !== "spectrum";
  byId("spectrum-note").textContent = plot.hidden ? found.text : caption(found);
  if (plot.hidden) return;

  const data = Object.entries(COLOURS).map(([axis, colour], index) => ({
    ...line(found.frequencies, found.amplitudes[index], colour, 1.3),
    name: axis === "norm" ? "worst tilt" : axis,
    hoverinfo: undefined,
    hovertemplate: "%{y:.3g} mT/m",
  }));
  const top = Math.log10(2 * Math.max(found.highest, found.limit ?? 0) || 1);
  const shapes = found.bands.flatMap(({ low, high }) => [
    { type: "rect", x0: low, x1: high, yref: "paper", y0: 0, y1: 1, fillcolor: `${RED}20`, line: { width: 0 } },
    { type: "line", x0: low, x1: high, y0: found.limit, y1: found.limit, line: { color: RED, width: 2 } },
  ]);
  const annotations = found.bands.map(({ low, high, axes }) => ({
    text: axes.join(""),
    x: (low + high) / 2,
    yref: "paper",
    y: 1,
    showarrow: false,
  }));
  const layout = {
    margin: { l: 56, r: 14, t: 34, b: 44 },
    font: FONT,
    hovermode: "x unified",
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    xaxis: { ...AXIS, title: { text: "frequency (Hz)" }, ticksuffix: "", hoverformat: ".0f" },
    yaxis: { ...AXIS, title: { text: "amplitude (mT/m)" }, type: "log", dtick: 1, range: [top - DECADES, top] },
    shapes,
    annotations,
  };
  // The worst tilt goes first, so that it lies under the axes.
  await Plotly.react(plot, [data.pop(), ...data], layout, { displayModeBar: false, showTips: false, responsive: true });
}

function caption({ bands, limit, window_ms, sound }) {
  let about = `The forbidden bands are red, and each may hold ${limit} mT/m on the axes that it names.`;
  if (!bands.length) about = limit ? "The scanner's profile has no forbidden bands." : "Choose a scanner to see its bands.";
  return `The largest amplitude in any window of ${window_ms} ms. ${about} ${sound ?? ""}`;
}
