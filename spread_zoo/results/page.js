// Draws a scatter plot, parallel coordinates and a table that share one selection.
// Users' text only ever enters through textContent, or escaped for plotly.
const byId = (id) => document.getElementById(id);
const MOST_ROWS = 500, MOST_COLUMNS = 60, MOST_LINES = 2000, MOST_LABELS = 20;
const LONGEST_LABEL = 18, TITLE_LINE = 34, COLUMN_LINES = 4, CHARACTER = 7, LINE = 13, NARROWEST_AXIS = 62; // the last three in pixels
const AXES_BESIDE_SCATTER = 8; // more get a row of their own
const objectives = data.columns.filter((c) => c.direction);
const ids = data.columns.find((c) => c.name === "id" && !c.direction); // a study's designs go by their ids
const columns = [...objectives, ...data.columns.filter((c) => !c.direction && c !== ids)].slice(0, MOST_COLUMNS);
const everyRow = columns[0].values.map((_, row) => row);
const KEY = ids ? "id" : "row", keyOf = (row) => String(ids ? ids.values[row] : row);

for (const column of columns) {
  column.interval = data.forecast?.intervals.find((interval) => interval.name === column.name);
  const remark = column.interval?.low.some((low, row) => low < column.interval.high[row]) ? ", predicted" : "";
  column.title = column.direction ? `${column.name} (${column.direction}imise${remark})` : column.name;
  column.labels = column.text ? [...new Set(column.values)] : null;
  // A gap or an infinity among numbers comes as text, and has no place on an axis.
  column.numbers = column.values.map((v) => (column.labels ? column.labels.indexOf(v) : typeof v === "string" ? NaN : v));
  const placed = column.numbers.filter(Number.isFinite);
  column.low = placed.reduce((a, b) => Math.min(a, b), Infinity);
  column.high = placed.reduce((a, b) => Math.max(a, b), -Infinity);
}

const state = { box: null, brushes: new Map(), ticked: new Set(), sortBy: columns[0], rising: true };
const isPlaced = (c, row) => Number.isFinite(c.numbers[row]);
const share = (c, row) => (c.high > c.low ? (c.numbers[row] - c.low) / (c.high - c.low) : 0.5);
const shown = (v) => (typeof v === "string" || Number.isSafeInteger(v) ? String(v) : String(Number(v.toPrecision(5))));
const named = (c) => c.labels.filter((_, i) => i % Math.ceil(c.labels.length / MOST_LABELS) === 0);

const risk = data.columns.find((c) => c.name === data.forecast?.risk);
const intervalOf = ({ interval }, row) => (interval?.low[row] < interval?.high[row] ? ` (${shown(interval.low[row])} to ${shown(interval.high[row])})` : "");
if (risk) risk.values = risk.values.map((value) => Number(value.toFixed(3)));
const withInterval = (c, row) => shown(c.values[row]) + intervalOf(c, row);

function errorBars({ interval, numbers }) {
  if (!interval) return { visible: false };
  const [array, arrayminus] = [interval.high, interval.low].map((ends) => ends.map((end, row) => Math.abs(end - numbers[row])));
  return { type: "data", symmetric: false, array, arrayminus, color: "#b8c0c9", thickness: 1, width: 0 };
}

function passing() {
  const brushes = [...state.brushes];
  return everyRow.filter((row) => (!state.box || state.box.has(row))
    && brushes.every(([c, [low, high]]) => isPlaced(c, row) && share(c, row) >= low && share(c, row) <= high));
}

function chosen() {
  const rows = passing(), ticked = rows.filter((row) => state.ticked.has(row));
  return ticked.length ? ticked : rows;
}

function drawScatter() {
  const [x, y, colour] = ["x", "y", "colour"].map((id) => columns[byId(id).selectedIndex]);
  const ticks = (c) => {
    if (!c.labels) return {};
    const tickvals = named(c).map((label) => c.labels.indexOf(label));
    return { tickvals, ticktext: named(c).map((label) => escaped(cut(label, LONGEST_LABEL))) };
  };
  const axis = (c) => ({ title: axisTitle(c.title, TITLE_LINE), zeroline: false, automargin: true, ...NUMBERS, ...ticks(c) });
  const points = {
    x: x.numbers, y: y.numbers, mode: "markers", selectedpoints: chosen(), unselected: { marker: { opacity: 0.12 } },
    hoverinfo: "text", showlegend: false, error_x: errorBars(x), error_y: errorBars(y),
    text: everyRow.map((row) => [
      escaped(`${KEY} ${keyOf(row)}`), ...[...objectives, ...(risk ? [risk] : [])].map((c) => escaped(`${c.name}: ${withInterval(c, row)}`)),
    ].join("<br>")),
    marker: colour?.numbers.some(Number.isFinite)
      ? { size: 7, color: colour.numbers, colorscale: "Viridis", colorbar: { thickness: 10, ...NUMBERS, ...ticks(colour) }, ...(colour === risk && { cmin: 0, cmax: 1 }) }
      : { size: 7, color: "#1f6fb5" },
  };
  const knee = {
    x: [x.numbers[data.knee]], y: [y.numbers[data.knee]], mode: "markers", hoverinfo: "skip", showlegend: false,
    marker: KNEE,
  };
  const beside = data.beside.filter(() => x.direction && y.direction).map((set) => ({
    x: set.columns[x.name], y: set.columns[y.name], name: escaped(set.name), mode: "markers", hoverinfo: "name", showlegend: true,
    marker: { size: 7, symbol: "x-thin-open", color: "#5b6775" },
  }));
  const layout = {
    xaxis: axis(x), yaxis: axis(y), dragmode: "select", margin: { t: 28, r: 10, b: 44, l: 56 },
    showlegend: beside.length > 0, legend: { x: 0, y: 1, yanchor: "bottom" },
  };
  const buttons = [["select2d", "lasso2d", "zoom2d", "resetScale2d"]];
  return Plotly.react("scatter", [points, knee, ...beside], layout, { responsive: true, displaylogo: false, modeBarButtons: buttons });
}

const TOP = 80, BOTTOM = 376;
const height = (part) => BOTTOM - part * (BOTTOM - TOP);

function drawParallel() {
  const svg = byId("parallel"), picked = new Set(chosen());
  const step = Math.max(NARROWEST_AXIS, (svg.parentElement.clientWidth - 4) / columns.length);
  const place = (j) => (j + 0.5) * step;
  svg.replaceChildren();
  svg.setAttribute("width", step * columns.length);
  const line = (row) => columns.map((c, j) => {
    const pen = j && isPlaced(columns[j - 1], row) ? "L" : "M";
    return isPlaced(c, row) ? `${pen}${place(j).toFixed(1)},${height(share(c, row)).toFixed(1)}` : "";
  }).join("");
  const thinned = (rows) => rows.filter((_, i) => i % Math.ceil(rows.length / MOST_LINES) === 0);
  add(svg, "path", { d: thinned(everyRow.filter((row) => !picked.has(row))).map(line).join(""), fill: "none", stroke: "#e6eaee" });
  for (const row of thinned([...picked])) {
    add(svg, "path", { class: "chosen", d: line(row), fill: "none", stroke: "#1f6fb5", opacity: picked.size > 20 ? 0.3 : 0.9 });
  }
  add(svg, "path", { class: "knee", d: line(data.knee), fill: "none", stroke: KNEE.color, "stroke-width": 2 });
  columns.forEach((column, j) => {
    const x = place(j), middle = { x, "text-anchor": "middle" }, brush = state.brushes.get(column);
    add(svg, "line", { x1: x, x2: x, y1: TOP, y2: BOTTOM, stroke: "#5b6775" });
    wrapped(column.title, step / CHARACTER, COLUMN_LINES).forEach((text, i, lines) => {
      add(svg, "text", { ...middle, y: TOP - 26 - LINE * (lines.length - 1 - i), "font-weight": 600 }, text);
    });
    if (column.labels) {
      for (const label of named(column)) {
        add(svg, "text", { ...middle, y: height(share(column, column.values.indexOf(label))) - 6 }, cut(label, step / CHARACTER));
      }
    } else if (column.low <= column.high) {
      add(svg, "text", { ...middle, y: TOP - 8 }, shown(column.high));
      add(svg, "text", { ...middle, y: BOTTOM + 16 }, shown(column.low));
    }
    if (brush) {
      add(svg, "rect", { x: x - 6, width: 12, y: height(brush[1]), height: height(brush[0]) - height(brush[1]), fill: "#d9480f", opacity: 0.4 });
    }
    const grip = add(svg, "rect", { class: "axis", x: x - 16, width: 32, y: TOP - 10, height: BOTTOM - TOP + 20 });
    add(grip, "title", {}, column.title);
    grip.onpointerdown = (event) => dragAlong(column, event);
  });
  const tooWide = [...svg.querySelectorAll("text")].filter((text) => text.getComputedTextLength() > step - 4);
  for (const text of tooWide) {
    text.setAttribute("textLength", step - 6);
    text.setAttribute("lengthAdjust", "spacingAndGlyphs");
  }
}

function dragAlong(column, first) {
  const part = (event) => {
    const y = event.clientY - byId("parallel").getBoundingClientRect().top;
    return Math.min(1, Math.max(0, (BOTTOM - y) / (BOTTOM - TOP)));
  };
  first.preventDefault();
  state.brushes.delete(column);
  window.onpointermove = (event) => {
    if (Math.abs(event.clientY - first.clientY) < 3) return;
    state.brushes.set(column, [part(first), part(event)].sort((a, b) => a - b));
    drawParallel();
  };
  window.onpointerup = () => {
    window.onpointermove = window.onpointerup = null;
    draw();
  };
}

function drawTable() {
  const { numbers, values, labels } = state.sortBy, body = document.querySelector("tbody");
  const order = (a, b) => (labels ? values[a].localeCompare(values[b]) : numbers[a] - numbers[b]);
  const gapsLast = (a, b) => isPlaced(state.sortBy, b) - isPlaced(state.sortBy, a);
  const rows = passing().sort((a, b) => gapsLast(a, b) || (state.rising ? order(a, b) : order(b, a)) || 0);
  body.replaceChildren();
  for (const row of rows.slice(0, MOST_ROWS)) {
    const line = add(body, "tr", { class: state.ticked.has(row) ? "ticked" : "" });
    const tick = add(add(line, "td"), "input", { type: "checkbox", "aria-label": `choose ${KEY} ${keyOf(row)}` });
    tick.checked = state.ticked.has(row);
    tick.onchange = () => {
      if (!state.ticked.delete(row)) state.ticked.add(row);
      line.classList.toggle("ticked");
      drawPlots();
    };
    add(line, "td", row === data.knee ? { class: "knee", title: "The knee" } : {}, keyOf(row));
    for (const column of columns) {
      const cell = add(line, "td", column.labels ? { class: "label" } : {}, shown(column.values[row]));
      if (intervalOf(column, row)) add(cell, "small", {}, intervalOf(column, row));
      if (column.measured?.[row] != null) add(cell, "small", {}, ` measured ${shown(column.measured[row])}`);
    }
  }
  const cut = rows.length > MOST_ROWS || data.columns.length > MOST_COLUMNS;
  byId("limits").textContent = cut ? `The page shows up to ${MOST_ROWS} rows and ${MOST_COLUMNS} columns; the download has them all.` : "";
}

function drawPlots() {
  byId("count").textContent = `${chosen().length} of ${everyRow.length} designs chosen`;
  drawParallel();
  return drawScatter();
}

function draw() {
  drawTable();
  return drawPlots();
}

const head = document.querySelector("thead tr");
add(head, "th");
add(head, "th", {}, KEY);
for (const column of columns) {
  add(add(head, "th"), "button", { title: "Sort" }, column.title).onclick = () => {
    state.rising = state.sortBy !== column || !state.rising;
    state.sortBy = column;
    drawTable();
  };
}
["x", "y", "colour"].forEach((id, j) => {
  for (const column of columns) add(byId(id), "option", {}, column.name);
  if (id === "colour") add(byId(id), "option", {}, "none");
  byId(id).selectedIndex = id === "colour" && objectives.length < 3 ? columns.length : j;
  byId(id).onchange = drawScatter;
});
document.title = document.querySelector("h1").textContent = data.title;
if (data.forecast) {
  byId("forecast").hidden = false;
  if (columns.includes(risk)) byId("colour").selectedIndex = columns.indexOf(risk);
}
byId("reset").onclick = () => {
  Object.assign(state, { box: null, brushes: new Map(), ticked: new Set() });
  draw();
};
byId("download").onclick = () => {
  const text = [data.csv[0], ...chosen().map((row) => data.csv[row + 1])].join("");
  const file = new Blob([/[^\x00-\x7f]/.test(text) ? "\ufeff" : "", text], { type: "text/csv" });
  const link = Object.assign(document.createElement("a"), { href: URL.createObjectURL(file), download: "front.csv" });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 10000);
};
byId("plots").classList.toggle("stacked", columns.length > AXES_BESIDE_SCATTER);
window.addEventListener("resize", drawParallel);
draw().then((scatter) => {
  const choose = (rows) => {
    state.box = rows;
    setTimeout(draw);
  };
  scatter.on("plotly_selected", (event) => {
    if (event?.range || event?.lassoPoints) {
      choose(new Set(event.points.filter((p) => p.curveNumber === 0).map((p) => p.pointIndex)));
    }
  });
  scatter.on("plotly_deselect", () => choose(null));
});
