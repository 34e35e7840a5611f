"use strict";
// Users' names reach the page through textContent only.
const data = JSON.parse(document.getElementById("data").textContent);
const WIDTH = 640, LEFT = 64, RIGHT = WIDTH - 14;
const steps = data.spans.at(-1)[1] + 1;
const cursors = [];

function add(parent, tag, attributes = {}, text = "") {
  const isDrawing = tag === "svg" || parent instanceof SVGElement;
  const element = isDrawing
    ? document.createElementNS("http://www.w3.org/2000/svg", tag)
    : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

const scale = (low, high, from, to) => (value) =>
  from + ((Math.min(Math.max(value, low), high) - low) / (high - low)) * (to - from);
const atStep = scale(0, steps, LEFT, RIGHT);

function extent(values) {
  const known = values.filter((value) => value !== null && Math.abs(value) < 1e300);
  if (!known.length) return [0, 1];
  const low = known.reduce((a, b) => Math.min(a, b)), high = known.reduce((a, b) => Math.max(a, b));
  const margin = (high - low || Math.abs(high) || 1) * 0.08;
  return [low - margin, high + margin];
}

function ticks(low, high, least = 0) {
  const rough = (high - low) / 5, power = 10 ** Math.floor(Math.log10(rough));
  const gap = Math.max([1, 2, 5, 10].find((k) => k * power >= rough) * power, least);
  const first = Math.ceil(low / gap);
  return [0, 1, 2, 3, 4, 5].map((k) => +((first + k) * gap).toPrecision(12)).filter((v) => v <= high);
}

function sideAxis(svg, values, y) {
  for (const value of values) {
    add(svg, "text", { x: LEFT - 6, y: y(value) + 4, "text-anchor": "end" }, value);
  }
}

// A chart over time. `draw` fills it, under the frame, the violation and the cursor.
function chart(title, height, draw) {
  const parent = document.getElementById("charts");
  add(parent, "h2", {}, title);
  const svg = add(parent, "svg", { class: "chart", viewBox: `0 -14 ${WIDTH} ${height + 32}` });
  draw(svg);
  add(svg, "rect", { class: "frame", x: LEFT, width: RIGHT - LEFT, height });
  for (const t of ticks(0, Math.max(steps - 1, 0.5), 1)) {
    add(svg, "text", { x: atStep(t + 0.5), y: height + 14, "text-anchor": "middle" }, t);
  }
  if (data.violation !== null) {
    const x = atStep(data.violation + 0.5), side = x > WIDTH / 2 ? "end" : "start";
    add(svg, "line", { class: "violation", x1: x, x2: x, y2: height });
    add(svg, "text", { class: "alarm", x, y: -3, "text-anchor": side }, "first violation");
  }
  cursors.push(add(svg, "line", { class: "cursor", y2: height }));
}

// A staircase around each run of buckets that have a value.
function band(svg, series, y, kind) {
  let path = "", top = [], bottom = [];
  const close = () => {
    if (top.length) path += `M${top.join(" ")} ${bottom.reverse().join(" ")}z`;
    top = [];
    bottom = [];
  };
  data.spans.forEach(([first, last], k) => {
    if (series.low[k] === null) return close();
    for (const x of [atStep(first), atStep(last + 1)]) {
      top.push(`${x},${y(series.high[k])}`);
      bottom.push(`${x},${y(series.low[k])}`);
    }
  });
  close();
  add(svg, "path", { class: kind, d: path });
}

function line(svg, values, y, kind) {
  const corners = data.spans.map(([a, b], k) => `${atStep(a)},${y(values[k])} ${atStep(b + 1)},${y(values[k])}`);
  add(svg, "polyline", { class: kind, points: corners.join(" ") });
}

// Levels are 0, 1 and 2. A bucket is dark or blank only if all its steps are.
function strips(title, all) {
  if (!all.length) return;
  chart(title, 34 * all.length, (svg) => all.forEach((series, row) => {
    add(svg, "text", { x: LEFT + 4, y: 34 * row + 12 }, series.name);
    const levels = series.low.map((low, k) => (low === series.high[k] ? low : 1));
    for (let k = 0, end = 0; k < levels.length; k = end) {
      while (levels[end] === levels[k]) end++;
      const x = atStep(data.spans[k][0]), width = atStep(data.spans[end - 1][1] + 1) - x;
      if (levels[k]) add(svg, "rect", { class: `level${levels[k]}`, x, width, y: 34 * row + 16, height: 16 });
    }
  }));
}
