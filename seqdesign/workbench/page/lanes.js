// The sequence diagram: one lane for each quantity, over one time axis, with the limits in red.

import { AXIS, COLOURS, FONT, RED, asText, line } from "./plots.js";

export const MARGIN = { l: 84, r: 14, t: 4, b: 40 };

const RF_COLOUR = "#8250df";
const PNS_COLOUR = "#3aa6ad";
const ADC_COLOUR = "#57606a";
const LABEL_COLOURS = ["#0969da", "#e16f24", "#1a7f37", "#8250df", "#bf3989", "#9a6700", "#1b7c83"];
const GAP = 0.018; // between two lanes, as a share of the height
const HEADROOM = 1.12;
const FEW_POINTS = 60; // A gradient with no more in the window shows each of them.

/** Each lane has `curves` of [trace's name, colour, name in the legend]. */
function lanesOf({ limits, ranges }) {
  const axisLane = (axis) => ({
    title: `G${axis}<br>mT/m`,
    curves: [[`gradient.${axis}`, COLOURS[axis]]],
    limit: limits.gradient,
    isSigned: true,
  });
  const slews = ["norm", "x", "y", "z"].filter((axis) => axis !== "norm" || limits.is_vector);
  const labels = Object.keys(ranges).filter((name) => name.startsWith("label.") && ranges[name].some(Boolean));
  return [
    { title: "|B1|<br>µT", curves: [["rf", RF_COLOUR]], limit: limits.rf },
    { title: "ADC", curves: [["adc", ADC_COLOUR], ["adc.samples", ADC_COLOUR]], height: 0.35, hasTicks: false },
    {
      title: "Phase<br>°",
      curves: [["phase.rf", RF_COLOUR, "RF"], ["phase.adc", ADC_COLOUR, "ADC"]],
      range: [-40, 400],
      ticks: [0, 180, 360],
      height: 0.6,
    },
    ...["x", "y", "z"].map(axisLane),
    limits.is_vector && { title: "|G|<br>mT/m", curves: [["gradient.norm", COLOURS.norm]], limit: limits.gradient, height: 0.7 },
    {
      title: "Slew<br>T/m/s",
      curves: slews.map((axis) => [`slew.${axis}`, COLOURS[axis], axis === "norm" ? "length" : axis]),
      limit: limits.slew,
      isSigned: true,
      height: 1.3,
    },
    "pns" in ranges && {
      title: limits.pns_is_estimate ? "PNS, %<br>estimate" : "PNS<br>%",
      curves: [["pns", PNS_COLOUR]],
      limit: limits.pns,
    },
    labels.length > 0 && {
      title: "Labels",
      curves: labels.map((name, index) => [name, LABEL_COLOURS[index % LABEL_COLOURS.length], name.slice("label.".length)]),
      height: 0.8,
    },
  ].filter(Boolean);
}

/** A lane's range is that of the whole file, so that it holds still while the window moves. */
function rangeOf(lane, ranges, showsLimit) {
  if (lane.range) return lane.range;
  const values = lane.curves.flatMap(([name]) => ranges[name] ?? []);
  const top = HEADROOM * (Math.max(...values.map(Math.abs), (showsLimit && lane.limit) || 0) || 1);
  return [lane.isSigned || Math.min(...values) < 0 ? -top : -0.06 * top, top];
}

function traceOf(name, colour, { x, y }) {
  const trace = line(x, y, colour);
  if (name.startsWith("phase.") || name === "adc.samples") {
    const symbol = name === "phase.adc" ? "circle-open" : "circle";
    return { ...trace, mode: "markers", marker: { color: colour, size: name === "phase.adc" ? 7 : 4, symbol } };
  }
  if (/^gradient\.[xyz]$/.test(name) && x.length <= FEW_POINTS) {
    return { ...trace, mode: "lines+markers", marker: { color: colour, size: 4 } };
  }
  // Plotly's own thinning of a line could cut a peak short.
  return { ...trace, line: { ...trace.line, simplify: false } };
}

export function drawLanes(element, description, shown, showsLimits) {
  const lanes = lanesOf(description);
  const heights = lanes.map((lane) => lane.height ?? 1);
  const unit = (1 - GAP * (lanes.length - 1)) / heights.reduce((sum, each) => sum + each);
  const digits = Math.max(0, Math.ceil(1 - Math.log10(shown.stop - shown.start)));
  const data = [];
  const layout = {
    width: element.clientWidth,
    height: element.clientHeight,
    margin: { ...MARGIN, autoexpand: false },
    font: FONT,
    showlegend: false,
    shapes: [],
    annotations: [],
    xaxis: {
      ...AXIS,
      range: [shown.start, shown.stop],
      anchor: `y${lanes.length}`,
      title: { text: "time (s)", standoff: 4 },
      tickformat: `.${digits}~f`,
      tickangle: 0,
      nticks: Math.max(3, Math.floor(element.clientWidth / 110)),
      zeroline: false,
    },
  };
  let top = 1;
  lanes.forEach((lane, index) => {
    const number = index === 0 ? "" : index + 1;
    const bottom = Math.max(top - unit * heights[index], 0);
    layout[`yaxis${number}`] = {
      ...AXIS,
      domain: [bottom, top],
      range: rangeOf(lane, description.ranges, showsLimits),
      nticks: 4,
      tickvals: lane.ticks,
      tickfont: { size: 10 },
      showticklabels: lane.hasTicks ?? true,
      showgrid: false,
    };
    for (const [name, colour] of lane.curves) {
      if (shown.traces[name]) data.push({ ...traceOf(name, colour, shown.traces[name]), name: asText(name), yaxis: `y${number}` });
    }
    for (const sign of lane.limit ? [1, -1] : []) {
      const y = sign * lane.limit;
      const place = { xref: "paper", x0: 0, x1: 1, yref: `y${number}`, y0: y, y1: y };
      layout.shapes.push({ type: "line", ...place, line: { color: RED, width: 1, dash: "dash" } });
    }
    const note = { xref: "paper", yref: "paper", showarrow: false, font: { size: 11 } };
    const middle = { y: (top + bottom) / 2, yanchor: "middle" };
    layout.annotations.push({ ...note, ...middle, text: lane.title, x: 0, xanchor: "left", xshift: -MARGIN.l, align: "left" });
    const legend = lane.curves.filter((curve) => curve[2]);
    if (legend.length) {
      const text = legend.map(([, colour, name]) => `<span style="color:${colour}">${asText(name)}</span>`).join(" ");
      layout.annotations.push({ ...note, text, x: 1, xanchor: "right", y: top, yanchor: "middle", bgcolor: "#ffffffdd" });
    }
    top = bottom - GAP;
  });
  return Plotly.react(element, data, layout, { staticPlot: true });
}
