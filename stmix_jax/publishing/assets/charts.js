// The small SVG charts of one area: its history, and its density over its counts.
const CHART = { width: 310, height: 135, left: 48, right: 10, top: 6, bottom: 20 };

function draw(parent, name, attributes, text = "") {
  const node = parent.appendChild(document.createElementNS("http://www.w3.org/2000/svg", name));
  for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
  node.textContent = text;
  return node;
}

function roundTicks(low, high, most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (factor * power) <= most);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, at) => (first + at) * step || 0);
}

function newChart(description, [x0, x1], [y0, y1]) {
  const { width, height, left, right, top, bottom } = CHART;
  const svg = draw(make("div"), "svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": description });
  const x = (value) => left + ((value - x0) / (x1 - x0)) * (width - left - right);
  const y = (value) => height - bottom - ((value - y0) / (y1 - y0)) * (height - top - bottom);
  const points = (xs, ys) => xs.map((value, at) => `${x(value)},${y(ys[at])}`);
  return {
    svg,
    x,
    y,
    box: (kind, from, to, tall = y1) =>
      draw(svg, "rect", { class: kind, x: x(from), width: x(to) - x(from), y: y(tall), height: y(y0) - y(tall) }),
    axes(xTicks, xText, yText) {
      for (const tick of roundTicks(y0, y1, 4)) {
        draw(svg, "line", { class: "grid", x1: left, x2: width - right, y1: y(tick), y2: y(tick) });
        draw(svg, "text", { x: left - 5, y: y(tick) + 4, "text-anchor": "end" }, yText(tick));
      }
      for (const tick of xTicks) draw(svg, "text", { x: x(tick), y: height - 5, "text-anchor": "middle" }, xText(tick));
    },
    curve(xs, estimate, low, high) {
      draw(svg, "polygon", { class: "band", points: [...points(xs, low), ...points(xs, high).reverse()].join(" ") });
      draw(svg, "polyline", { class: "line", points: points(xs, estimate).join(" ") });
    },
  };
}

function historyChart({ measure, period: current, area }) {
  const columns = [data.estimate, data.low, data.high];
  const shown = [...data.periods.keys()].filter((period) =>
    columns.every((each) => Number.isFinite(each[rowOf(measure, period, area)])),
  );
  if (shown.length < 2) return null;
  const [estimate, low, high] = columns.map((each) => shown.map((period) => each[rowOf(measure, period, area)]));
  const times = shown.map((period) => data.periods[period]);
  const [first, last, least, most] = [
    times[0],
    times.at(-1),
    Math.min(...low, ...estimate),
    Math.max(...high, ...estimate),
  ];
  const [side, margin] = [0.04 * (last - first), 0.15 * (most - least) || 1];
  const description = shown.map((period, at) => `${when(period)}: ${valueText(measure, estimate[at])}`).join("; ");
  const chart = newChart(description, [first - side, last + side], [least - margin, most + margin]);
  const ahead = shown.findIndex(
    (period, at) => at && statusOf(period, area) === 2 && statusOf(shown[at - 1], area) !== 2,
  );
  if (ahead > 0) chart.box("ahead", times[ahead - 1], last + side);
  const apart = times.every((time, at) => !at || time - times[at - 1] > (last - first) / 7);
  chart.axes(
    apart ? times : roundTicks(first, last, 5),
    (time) => `${+time.toPrecision(10)}`,
    (value) => valueText(measure, value, true),
  );
  chart.curve(times, estimate, low, high);
  shown.forEach((period, at) => {
    const look = { class: statusOf(period, area) ? "point" : "point own", r: period === current ? 4.5 : 2.8 };
    const point = draw(chart.svg, "circle", { ...look, cx: chart.x(times[at]), cy: chart.y(estimate[at]) });
    const [middle, from, to] = [estimate, low, high].map((each) => valueText(measure, each[at]));
    draw(point, "title", {}, `${data.periodLabels[period]}: ${middle}, ${intervalText(from, to)}`);
  });
  const open = shown.some((period) => statusOf(period, area));
  const note = `Estimates with their ${data.level} band.${open ? " Open dots have no counts." : ""}${ahead > 0 ? " Gray is a forecast." : ""}`;
  return make("section.history", make("h4", "Over time"), chart.svg, make("p.note", note));
}

function countedClasses(cell) {
  const { edges, kind, shares } = data.density.counts;
  const start = kind.subarray(0, cell).reduce((sum, each) => sum + edges[each].length, 0);
  return edges[kind[cell]].map((lower, at, own) => ({ lower, upper: own[at + 1], share: shares[start + at] / 65535 }));
}

function densityChart({ period, area }) {
  if (!data.density) return null;
  const { periods, incomes: all, peak, roots } = data.density;
  const distance = (each) => Math.abs(data.periods[each] - data.periods[period]);
  const nearest = periods.reduce((best, each) => (distance(each) <= distance(best) ? each : best));
  const cell = periods.indexOf(nearest) * AREAS + area;
  const height = (part, at) => peak[cell] * (roots[(3 * cell + part) * all.length + at] / 255) ** 2;
  // The chart ends where the curve has run out.
  const incomes = all.slice(0, all.findLastIndex((_, at) => height(2, at) >= 0.003 * peak[cell]) + 3);
  const [estimate, low, high] = [0, 1, 2].map((part) => incomes.map((_, at) => height(part, at)));
  const end = incomes.at(-1);
  const classes = countedClasses(cell);
  const top = classes.pop();
  const bars = classes
    .filter(({ lower }) => lower < end)
    .map(({ lower, upper, share }) => [lower, Math.min(upper, end), share / (upper - lower)]);
  const step = 10 ** Math.floor(Math.log10(end / 10));
  const tallest = 1.05 * step * Math.max(peak[cell], ...bars.map((bar) => bar[2])) || 1;
  const chart = newChart(`The distribution of incomes in ${when(nearest)}`, [0, end], [0, tallest]);
  const amount = (value) => numberText(value, 0, value < 100 ? 3 : 0);
  chart.axes(roundTicks(0, end, end < 1000 ? 6 : 3), amount, (value) => percentText(value, 0, 3));
  for (const [from, to, tall] of bars) chart.box("counts", from, to, step * tall);
  chart.curve(incomes, ...[estimate, low, high].map((heights) => heights.map((each) => step * each)));
  const counted = top
    ? `Bars: the observed counts, of which ${percentText(top.share, 1)} lie above ${amount(top.lower)}.`
    : data.noun === "area"
      ? "There are no counts to compare with."
      : "";
  const note = `Share of households per ${step === 1 ? "unit" : amount(step)} of income. Line: the estimate. ${counted}`;
  return make("section.density", make("h4", `Incomes in ${when(nearest)}`), chart.svg, make("p.note", note));
}
