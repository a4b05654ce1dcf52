// What the plots share. Plotly is large, so it is loaded only when the first plot is drawn.

export const COLOURS = { x: "#0969da", y: "#e16f24", z: "#1a7f37", norm: "#8c959f" };
export const RED = "#cf222e";
export const FONT = { family: "system-ui, sans-serif", size: 12, color: "#1b1f24" };
export const AXIS = { gridcolor: "#eef1f4", zerolinecolor: "#d0d7de", exponentformat: "none" };

let loading = null;

export function loadPlotly() {
  return (loading ??= new Promise((resolve) => {
    const script = document.createElement("script");
    script.src = "plotly.js";
    script.onload = resolve;
    document.head.append(script);
  }));
}

/** Plotly reads tags in its labels, so a name from a file must be escaped. */
export function asText(text) {
  return text.replace(/[&<>"%]/g, (letter) => `&#${letter.charCodeAt(0)};`);
}

export function line(x, y, color, width = 1) {
  return { x, y, mode: "lines", line: { color, width }, hoverinfo: "none" };
}
