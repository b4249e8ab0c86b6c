// Draws the charts of a document. Users' text only ever enters through textContent, or escaped for plotly.
const BLUE = "#1f6fb5", GREY = "#9aa5b1", PALE = "#cfd6de", ORANGE = "#d9480f", BAND = "rgba(31, 111, 181, 0.18)";
const MOST_IDS = 25, MOST_ERROR_BARS = 150, LONGEST_LABEL = 18, LONGEST_NAME = 80, TITLE_LINE = 26, CHARACTERS_ACROSS = 20;

const axis = (title, more) => ({
  title: axisTitle(title, TITLE_LINE), zeroline: false, automargin: true, ...NUMBERS, gridcolor: "#eef2f6", ...more,
});
const brief = (value) => String(Number(value?.toPrecision(4)));
const dots = (x, y, hovertext, marker, more) => ({ x, y, hovertext, marker, mode: "markers", hoverinfo: "text", ...more });
const dashed = { color: ORANGE, width: 1, dash: "dash" };
const level = (y) => (y == null ? [] : [{ type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: dashed }]);
const upright = (x) => (x == null ? [] : [{ type: "line", yref: "paper", y0: 0, y1: 1, x0: x, x1: x, line: dashed }]);
const intervals = ({ mean, low, high }) => mean.map((value, i) => `${brief(value)} (${brief(low[i])} to ${brief(high[i])})`);
const barsOf = ({ mean, low, high }) => ({ symmetric: false, array: high.map((end, i) => end - mean[i]), arrayminus: low.map((end, i) => mean[i] - end) });
const LOG = { type: "log", dtick: 1, tickformat: ",~g" };
const padded = ([low, high]) => [low - 0.08 * (high - low), high + 0.04 * (high - low)];
const outcomeAxis = ({ outcome, range, decades }) => axis(outcome, decades ? { ...LOG, range: padded(range.map(Math.log10)) } : { range: padded(range) });

function plot(figure, traces, layout) {
  const area = figure.querySelector(".plot") ?? add(figure, "div", { class: "plot" });
  const common = { margin: { t: 8, r: 12, b: 36, l: 44 }, showlegend: false, hovermode: "closest", dragmode: false, font: { family: "system-ui, sans-serif", color: "#1d2733" } };
  return Plotly.react(area, traces, { ...common, ...layout }, { responsive: true, displayModeBar: false });
}

function front(figure, chart) {
  const picked = [0, 1];
  const draw = () => {
    const [x, y] = picked;
    const trace = ({ ids, values }, name, marker, more) => {
      const texts = ids.map((id, i) => [`id ${id}`, ...chart.axes.map((a, j) => escaped(`${a.title}: ${brief(values[j][i])}`))].join("<br>"));
      return dots(values[x], values[y], texts, marker, { name, ...more });
    };
    const named = chart.front.ids.length > MOST_IDS ? {} : { mode: "markers+text", text: chart.front.ids.map(String), textposition: "top center", cliponaxis: false };
    return plot(figure, [
      trace(chart.excluded, "outside the constraints or bounds", { color: GREY, symbol: "x-thin-open", size: 7 }),
      trace(chart.others, "other results", { color: GREY, size: 7, opacity: 0.7 }),
      trace(chart.front, "front", { color: BLUE, size: 10 }, named),
      trace(chart.knee, "knee", { ...KNEE, size: 12 }), // tight, to keep clear of the id above it
    ], {
      xaxis: axis(chart.axes[x].title), yaxis: axis(chart.axes[y].title), shapes: [...upright(chart.axes[x].target), ...level(chart.axes[y].target)],
      showlegend: true, legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "reversed" },
    });
  };
  if (chart.axes.length > 2) {
    ["x", "y"].forEach((name, k) => {
      const select = add(add(figure.firstChild, "label", {}, `${name} `), "select");
      for (const { title } of chart.axes) add(select, "option", {}, title);
      select.selectedIndex = k;
      select.onchange = () => {
        picked[k] = select.selectedIndex;
        draw();
      };
    });
  }
  return draw();
}

function progress(figure, { best, points, target }) {
  const results = points ? [dots(points.x, points.y, points.ids.map((id, i) => `id ${id}: ${brief(points.y[i])}`), { color: GREY, size: 5 })] : [];
  const line = { ...best, mode: best.x.length > 1 ? "lines" : "markers", line: { shape: "hv", color: BLUE }, hoverinfo: "y" };
  return plot(figure, [...results, line], { xaxis: axis("results so far", best.x.at(-1) < 6 && { dtick: 1 }), yaxis: axis(""), shapes: level(target) });
}

function heldOut(figure, { outcome, ids, measured, predicted, low, high, decades }) {
  const ends = [Math.min(...measured, ...predicted), Math.max(...measured, ...predicted)];
  const texts = ids.map((id, i) => `id ${id}<br>measured ${brief(measured[i])}<br>predicted ${brief(predicted[i])} (${brief(low[i])} to ${brief(high[i])})`);
  const bars = { ...barsOf({ mean: predicted, low, high }), color: PALE, thickness: 1, width: 0, visible: ids.length <= MOST_ERROR_BARS };
  return plot(figure, [
    { x: ends, y: ends, mode: "lines", line: dashed, hoverinfo: "skip" },
    dots(measured, predicted, texts, { color: BLUE, size: 6, opacity: 0.8 }, { error_y: bars }),
  ], { xaxis: axis(`measured ${outcome}`, decades && LOG), yaxis: axis("predicted, when held out", decades && LOG) });
}

function importance(figure, { names, shares }) {
  const bars = add(figure, "div", { class: "bars" });
  names.forEach((name, j) => {
    add(bars, "span", {}, cut(name, LONGEST_NAME));
    add(add(bars, "div"), "div", { class: "bar", style: `width: ${100 * shares[j]}%` });
    add(bars, "span", { class: "share" }, `${Math.round(100 * shares[j])} %`);
  });
}

function effect(figure, chart) {
  const { x, mean, low, high, tried } = chart, yaxis = outcomeAxis(chart);
  const bottom = chart.decades ? 10 ** yaxis.range[0] : yaxis.range[0];
  const edge = { x, mode: "lines", line: { width: 0 }, hoverinfo: "skip" };
  const texts = intervals(chart).map((text, i) => `at ${brief(x[i])}: ${text}`);
  return plot(figure, [
    { ...edge, y: low },
    { ...edge, y: high, fill: "tonexty", fillcolor: BAND },
    dots(x, mean, texts, { color: BLUE }, { mode: "lines", line: { color: BLUE } }),
    dots(tried, tried.map(() => bottom), [], { symbol: "line-ns-open", color: "#5b6775", size: 12 }, { hoverinfo: "skip" }),
  ], { xaxis: axis("", { type: chart.log ? "log" : "linear", minorloglabels: "complete" }), yaxis, shapes: level(chart.target) });
}

function labels(figure, chart) {
  const { mean, tried } = chart, places = mean.map((_, i) => i);
  const bars = { ...barsOf(chart), color: BLUE, thickness: 1.5, width: 3 };
  const texts = intervals(chart).map((text, i) => `${escaped(chart.labels[i])}: ${text}`);
  const marker = { color: BLUE, size: 8, symbol: tried.map((was) => (was ? "circle" : "circle-open")) };
  const ticks = {
    tickvals: places, ticktext: chart.labels.map((label) => escaped(cut(label, LONGEST_LABEL))), range: [-0.5, places.length - 0.5],
    showgrid: false, autotickangles: [0, -90], ticklabeloverflow: "allow",
  };
  if (places.length > 10) figure.style.gridColumn = "1 / -1";
  else if (chart.labels.join("").length > CHARACTERS_ACROSS && innerWidth > 600) figure.style.gridColumn = "span 2";
  return plot(figure, [dots(places, mean, texts, marker, { error_y: bars })], {
    xaxis: axis("", ticks), yaxis: outcomeAxis(chart), shapes: level(chart.target),
  });
}

// A chart is drawn when it first shows, since plotly cannot measure one that is folded away.
async function drawVisible() {
  const kinds = { front, progress, heldOut, importance, effect, labels };
  document.body.ariaBusy = "true";
  for (const figure of document.querySelectorAll("figure")) {
    if (figure.dataset.drawn || figure.closest("details:not([open])")) continue;
    figure.dataset.drawn = "true";
    const chart = data.charts[figure.dataset.chart];
    await new Promise((resolve) => setTimeout(resolve)); // so that the page can be read meanwhile
    await kinds[chart.kind](figure, chart);
  }
  document.body.ariaBusy = "false";
}

document.title = `${document.querySelector("h1").textContent}: report`;
let drawing = drawVisible();
for (const details of document.querySelectorAll("details")) details.ontoggle = () => (drawing = drawing.then(drawVisible));
