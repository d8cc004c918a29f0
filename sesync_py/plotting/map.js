// Draws MAP, which interactive.py wrote, with plotly.js. A user's text goes into the page only as textContent.
"use strict";

const LISTED = 50;
const KIND_COLOURS = ["#0060a8", "#e69f00", "#009e73", "#8a8a8a", "#cc79a7", "#cc79a7"];
const ROBOT_COLOURS = ["#0060a8", "#56b4e9", "#332288", "#44aa99", "#882255", "#117733", "#999933", "#000000"];
const REJECTED = "#c4161c", BEFORE = "#bbbbbb";
const ODOMETRY = 0, PRIOR = 4, DIRECTION = 5;
// Upper limits of the error, in standard deviations per axis.
const RESIDUALS = [[1, "#9ecae1"], [2, "#3182bd"], [4, "#e6b800"], [10, "#f16913"], [Infinity, "#7f0000"]];

const CONTROLS = { scrollZoom: true, responsive: true, displaylogo: false, showSendToCloud: false, modeBarButtonsToRemove: ["select2d", "lasso2d"] };

const element = (id) => document.getElementById(id);
const unpacked = (text, Type) => new Type(Uint8Array.from(atob(text), (char) => char.charCodeAt(0)).buffer);
const [robots, kinds, ends, rejected, files, lines, indices, ranks] =
  ["robots", "kinds", "ends", "rejected", "files", "lines", "indices", "ranks"].map((key) => unpacked(MAP[key], Int32Array));
const [chi2, distances, degrees] = ["chi2", "distances", "degrees"].map((key) => unpacked(MAP[key], Float64Array));
const points = { before: unpacked(MAP.points.before, Float32Array), after: unpacked(MAP.points.after, Float32Array) };
const priorPlaces = unpacked(MAP.priorPlaces, Float32Array);
const d = MAP.dimension, axes = ["x", "y", "z"].slice(0, d), map = element("map");
const allRows = Array.from(kinds.keys());
let chosenRow = null;

// Plotly reads a little HTML in names.
const asText = (text) => text.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
const rounded = (value) => String(Number(value.toPrecision(3)));
const shownView = () => (element("view").value === "before" ? "before" : "after");

// One coordinate of one end of a measurement. A prior runs from its pose to the place that it measured.
function coordinate(view, row, end, axis) {
  const isMeasuredPlace = end === 1 && kinds[row] === PRIOR && view === "after";
  return isMeasuredPlace ? priorPlaces[d * row + axis] : points[view][d * ends[2 * row + end] + axis];
}

function middle(view, row, axis) {
  const share = kinds[row] === PRIOR ? 1 : 0.5;
  return (1 - share) * coordinate(view, row, 0, axis) + share * coordinate(view, row, 1, axis);
}

function trace(name, mode, valuesOn, style) {
  const coordinates = Object.fromEntries(axes.map((letter, axis) => [letter, valuesOn(axis)]));
  const type = d === 3 ? "scatter3d" : "scattergl";
  return { type, mode, name: asText(name), legendgroup: name, hoverinfo: "skip", ...coordinates, ...style };
}

function segments(name, view, rows, color, width = 1) {
  const valuesOn = (axis) => {
    const values = new Float32Array(3 * rows.length).fill(NaN);
    rows.forEach((row, k) => values.set([coordinate(view, row, 0, axis), coordinate(view, row, 1, axis)], 3 * k));
    return values;
  };
  const pointing = d === 3 ? { meta: { rows, stride: 3 }, hoverinfo: "none" } : {};
  return trace(name, "lines", valuesOn, { line: { color, width: width * (d - 1) }, ...pointing });
}

function markers(name, items, valueOf, marker, style = {}) {
  const valuesOn = (axis) => Float32Array.from(items, (item) => valueOf(item, axis));
  return trace(name, "markers", valuesOn, { marker: { ...marker, size: marker.size / (d - 1) }, ...style });
}

// The name, the colour and the place in the legend of the layer that a measurement is drawn in.
function layerOf(row) {
  if (rejected[row]) return ["rejected", REJECTED, 100];
  if (element("colour").value === "residual") {
    const sigmas = Math.sqrt(chi2[row] / Math.max(ranks[row], 1));
    const k = Math.max(RESIDUALS.findIndex(([limit]) => sigmas <= limit), 0);
    return [k < RESIDUALS.length - 1 ? `up to ${RESIDUALS[k][0]} σ` : `over ${RESIDUALS[k - 1][0]} σ`, RESIDUALS[k][1], k];
  }
  if (kinds[row] !== ODOMETRY || !MAP.robotNames.length) return [MAP.kindNames[kinds[row]], KIND_COLOURS[kinds[row]], kinds[row]];
  const robot = robots[ends[2 * row]];
  return [`robot ${MAP.robotNames[robot]}`, ROBOT_COLOURS[robot % ROBOT_COLOURS.length], -1];
}

function traces() {
  const view = shownView(), layers = new Map(), result = [];
  const middleOf = (row, axis) => middle(view, row, axis), pointOf = (point, axis) => points[view][d * point + axis];
  for (const row of allRows) {
    const [name, color, rank] = layerOf(row);
    if (!layers.has(name)) layers.set(name, { color, rank, rows: [] });
    layers.get(name).rows.push(row);
  }
  if (element("view").value === "both") {
    result.push(segments(MAP.captions.before, "before", allRows.filter((row) => kinds[row] <= 1 && !rejected[row]), BEFORE));
  }
  for (const [name, { color, rows }] of [...layers].sort((one, other) => one[1].rank - other[1].rank)) {
    // In 2D, plotly can point only at markers, so each edge has a faint one.
    const priors = rows.filter((row) => kinds[row] >= PRIOR), edges = rows.filter((row) => kinds[row] < PRIOR && d === 2);
    result.push({ ...segments(name, view, rows.filter((row) => kinds[row] !== DIRECTION), color), showlegend: true });
    for (const [items, marker] of [[edges, { size: 4, opacity: 0.15 }], [priors, { size: 7, symbol: "circle-open" }]]) {
      if (items.length) result.push(markers(name, items, middleOf, { color, ...marker }, { meta: { rows: items, stride: 1 }, hoverinfo: "none", showlegend: false }));
    }
  }
  const landmarks = MAP.ids.map((_, point) => point).slice(MAP.poses);
  for (const [name, items, color, symbol] of [["landmark", landmarks, KIND_COLOURS[2], "diamond"], ["fixed", MAP.fixed, "#000000", "square-open"]]) {
    if (items.length) result.push(markers(name, items, pointOf, { color, symbol, size: 8 }, { meta: { points: items }, hoverinfo: "none" }));
  }
  if (chosenRow !== null) {
    const chosen = segments("chosen", view, [chosenRow], "#000000", 3);
    result.push({ ...chosen, mode: "lines+markers", marker: { size: 12 / (d - 1), color: "#000000", symbol: "circle-open" } });
  }
  return result;
}

// The lowest and the highest coordinate on each axis.
function bounds(views) {
  return axes.map((_, axis) => {
    let low = Infinity, high = -Infinity;
    for (const view of views) {
      for (let k = axis; k < points[view].length; k += d) [low, high] = [Math.min(low, points[view][k]), Math.max(high, points[view][k])];
    }
    return [low, high];
  });
}

const widthOf = (box) => Math.max(...box.map(([low, high]) => high - low)) || 1;

// The chosen edge and its surroundings, or else the whole map, with one scale on all axes.
function layout() {
  const view = shownView();
  let box = bounds(element("view").value === "both" ? ["before", "after"] : [view]), margin = widthOf(box) / 20;
  if (chosenRow !== null) {
    box = axes.map((_, axis) => [0, 1].map((end) => coordinate(view, chosenRow, end, axis)).sort((a, b) => a - b));
    margin = Math.max(margin * Math.min(1, 30 / Math.sqrt(MAP.poses)), widthOf(box) / 2);
  }
  box = box.map(([low, high]) => [low - margin, high + margin]);
  const scales = Object.fromEntries(axes.map((letter, axis) => {
    const origin = MAP.origins[view][axis], text = origin ? `${letter} ${origin > 0 ? "−" : "+"} ${Math.abs(origin)}` : letter;
    return [`${letter}axis`, { title: { text }, range: box[axis], zeroline: false, showspikes: false }];
  }));
  const common = { margin: { l: 50, r: 10, t: 10, b: 40 }, showlegend: true, legend: { orientation: "h", y: 1, yanchor: "bottom" }, hovermode: "closest" };
  if (d === 2) return { ...common, ...scales, yaxis: { ...scales.yaxis, scaleanchor: "x" }, dragmode: "pan" };
  const aspectratio = Object.fromEntries(axes.map((letter, axis) => [letter, 1.5 * (box[axis][1] - box[axis][0]) / widthOf(box)]));
  return { ...common, scene: { ...scales, aspectmode: "manual", aspectratio } };
}

function placeOf(row) {
  if (!lines[row]) return `measurement ${indices[row]}`;
  return MAP.fileNames.length ? `${MAP.fileNames[files[row]]}:${lines[row]}` : `line ${lines[row]}`;
}

const endsOf = (row) => (kinds[row] >= PRIOR ? `on ${MAP.ids[ends[2 * row]]}` : `${MAP.ids[ends[2 * row]]} → ${MAP.ids[ends[2 * row + 1]]}`);

function describe(row) {
  element("detail").textContent = [
    `${rejected[row] ? "rejected " : ""}${MAP.kindNames[kinds[row]]} ${endsOf(row)}`,
    placeOf(row),
    `error: ${rounded(distances[row])} in position, ${rounded(degrees[row])}° in rotation`,
    `χ² ${rounded(chi2[row])}, where noise would give about ${ranks[row]}`,
  ].join("\n");
}

// A change of colour keeps the camera, and anything else moves it.
let cameraMoves = 0;
async function draw(movesCamera) {
  cameraMoves += movesCamera;
  await Plotly.react(map, traces(), { ...layout(), uirevision: cameraMoves }, CONTROLS);
  document.body.dataset.drawn = Number(document.body.dataset.drawn || 0) + 1;
}

function list(id, rows) {
  for (const row of rows.sort((one, other) => chi2[other] - chi2[one]).slice(0, LISTED)) {
    const button = element(id).appendChild(document.createElement("li")).appendChild(document.createElement("button"));
    button.textContent = `${rounded(chi2[row])}: ${endsOf(row)}, ${placeOf(row)}`;
    button.onclick = () => {
      chosenRow = row;
      describe(row);
      draw(true);
    };
  }
}

document.title = MAP.title || "sesync_py map";
element("title").textContent = MAP.title;
for (const option of element("view").options) option.textContent = MAP.captions[option.value] || option.textContent;
element("view").onchange = () => draw(true);
element("colour").onchange = () => draw(false);
element("reset").onclick = () => {
  chosenRow = null;
  draw(true);
};
list("worst", allRows.filter((row) => !rejected[row]));
list("rejected", allRows.filter((row) => rejected[row]));
element("rejected-heading").hidden = !element("rejected").children.length;
draw(true).then(() => map.on("plotly_hover", ({ points: [{ data, pointNumber }] }) => {
  if (data.meta.rows) describe(data.meta.rows[Math.floor(pointNumber / data.meta.stride)]);
  else element("detail").textContent = `${data.name} ${MAP.ids[data.meta.points[pointNumber]]}`;
}));
