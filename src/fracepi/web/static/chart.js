// The charts, drawn by Plotly.

import { $, element } from "./dom.js";

// The palette of fracepi's figures.
const PALETTE = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#222222"];
const DASHES = ["", "7,4", "2,3", "10,3,2,3", "14,5"];
const INK = "#1d2430";
const CONFIG = { displayModeBar: false, doubleClick: "reset", showTips: false };
const AXIS = { gridcolor: "#e9ecf0", linecolor: "#8a9099", showline: true, zeroline: false, automargin: false };
// A tail that decays for ever would squeeze the epidemic into the top of a logarithmic axis.
const LOG_DECADES_BELOW_PEAK = 6;

export const colour = (index) => PALETTE[index % PALETTE.length];

// Plotly reads a little HTML in its labels.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function baseLayout(target, height) {
  return {
    width: target.clientWidth,
    height,
    margin: { l: 52, r: 10, t: 22, b: 42 },
    font: { family: getComputedStyle(target).fontFamily, size: 12, color: INK },
    hovermode: "x unified",
    hoverlabel: { namelength: -1 },
    // On a touch screen a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    showlegend: false,
    annotations: [],
  };
}

function valueAxis(series, log) {
  const peaks = series.map((values) => values.reduce((a, b) => Math.max(a, b), 0)).filter(Boolean);
  const axis = { ...AXIS, hoverformat: ".5~g", exponentformat: Math.max(...peaks) < 1 ? "power" : "B" };
  if (!log || !peaks.length) return { ...axis, type: "linear", autorange: true };
  const least = series.flat().reduce((a, b) => (b > 0 && b < a ? b : a), Infinity);
  const bottom = Math.max(Math.log10(least), Math.log10(Math.min(...peaks)) - LOG_DECADES_BELOW_PEAK);
  const top = Math.log10(Math.max(...peaks));
  const wide = top - bottom > 2 ? { dtick: Math.ceil((top - bottom) / 8), exponentformat: "power" } : {};
  return { ...axis, ...wide, type: "log", range: [bottom - 0.1, top + 0.2] };
}

// Together, colour tells the curves apart and dashes the operators. In separate panels, both do the operators.
export function drawRuns({ t, runs }, { outputs, colours, apart, log, timeLabel }) {
  const target = $("chart");
  const narrow = target.clientWidth < 560;
  const groups = apart && outputs.length ? outputs.map((name) => [name]) : [outputs];
  const fitting = Math.max(1, Math.min(groups.length, Math.floor(target.clientWidth / (narrow ? 165 : 235))));
  const rows = Math.ceil(groups.length / fitting);
  const columns = Math.ceil(groups.length / rows);
  const single = narrow ? 250 : Math.min(520, Math.max(300, innerHeight * 0.44));
  const layout = baseLayout(target, Math.max(single, rows * 150 + 50));
  const gap = { xgap: (54 * columns) / layout.width, ygap: (50 * rows) / layout.height };
  layout.grid = { rows, columns, pattern: "independent", ...gap };
  const traces = groups.flatMap((names, place) => {
    const n = place ? place + 1 : "";
    const title = place >= groups.length - columns ? { text: plain(timeLabel), standoff: 6 } : undefined;
    layout[`xaxis${n}`] = { ...AXIS, title, range: [t[0], t.at(-1)], hoverformat: ".4~g" };
    layout[`yaxis${n}`] = valueAxis(names.flatMap((name) => runs.map((run) => run.y[name])), log);
    if (apart && names.length) layout.annotations.push(panelTitle(names[0], n));
    return runs.flatMap((run, index) =>
      names.map((name) => ({
        x: t,
        y: run.y[name],
        xaxis: `x${n}`,
        yaxis: `y${n}`,
        mode: "lines",
        name: plain(runs.length > 1 ? `${name}, ${run.label}` : name),
        line: {
          color: apart ? colour(index) : colours.get(name),
          dash: index ? DASHES[index].replace(/\d+/g, "$&px") : "solid",
          width: index ? 1.6 : 2.6,
        },
      })),
    );
  });
  $("key").replaceChildren(...runs.map((run, index) => keyEntry(run.label, apart ? colour(index) : INK, index)));
  return Plotly.react(target, traces, layout, CONFIG);
}

function panelTitle(name, n) {
  const place = { xref: `x${n} domain`, yref: `y${n} domain`, x: 0, y: 1, xanchor: "left", yanchor: "bottom" };
  return { ...place, text: `<b>${plain(name)}</b>`, showarrow: false };
}

function keyEntry(label, stroke, index) {
  const [svg, line] = ["svg", "path"].map((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag));
  const attributes = { d: "M0 4H34", stroke, "stroke-width": index ? 1.6 : 2.6, "stroke-dasharray": DASHES[index] };
  for (const [name, value] of Object.entries(attributes)) line.setAttribute(name, value);
  svg.setAttribute("width", 34);
  svg.setAttribute("height", 8);
  svg.append(line);
  return element("span", {}, svg, label);
}

export function drawCounts(series) {
  const target = $("preview");
  if (!target.clientWidth) return;
  const traces = series.map(({ t, values, label }, index) => ({
    x: t,
    y: values,
    name: plain(label),
    mode: t.length > 400 ? "lines" : "markers",
    marker: { color: colour(index), size: t.length > 60 ? 4 : 7 },
    line: { color: colour(index), width: 1.2 },
  }));
  const legend = { orientation: "h", y: 1, yanchor: "bottom" };
  const layout = { ...baseLayout(target, 280), xaxis: { ...AXIS }, yaxis: { ...AXIS }, showlegend: true, legend };
  Plotly.react(target, traces, layout, CONFIG);
}
