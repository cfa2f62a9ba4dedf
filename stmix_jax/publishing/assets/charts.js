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

// What the area's own tables say, each over its years, and on which side of that the model is.
function ownFigures(measure, area) {
  const own = data.measures[measure].own;
  const tables = [...(own?.area.keys() ?? [])].filter((at) => own.area[at] === area);
  return tables.map((at) => {
    const [last, span] = [own.period[at], own.span[at]];
    const periods = [...data.periods.keys()].filter((period) => {
      const back = last - Math.fround(data.periods[period]);
      return Number.isInteger(back) && back >= 0 && back < span;
    });
    const total = periods.reduce((sum, period) => sum + data.estimate[rowOf(measure, period, area)], 0);
    const model = periods.length === span ? total / span : NaN;
    const label = span > 1 ? `${last - span + 1}–${last}` : periods.length ? when(periods[0]) : `${last}`;
    const [text] = valueTexts(measure, [own.estimate[at], own.low[at], own.high[at]]);
    const side = model > own.high[at] ? "above" : model < own.low[at] ? "below" : "";
    return { last, span, label, text, side, value: own.estimate[at] };
  });
}

function departureNote(own) {
  if (!own.length) return null;
  const sides = ["above", "below"].flatMap((side) => {
    const told = own.filter((each) => each.side === side).map(({ label, text }) => `${label} (${text})`);
    return told.length ? `${side} this ${data.noun}’s own figure for ${told.join(", ")}` : [];
  });
  const why = "by more than sampling explains. It also draws on other places and years.";
  return sides.length && make("p.flag.departure", `The estimate is ${sides.join(" and ")} ${why}`);
}

function drawOwn(chart, own, [from, to]) {
  for (const { last, span, label, text, value } of own) {
    const [x, y] = [chart.x(last), chart.y(value)];
    const ends = [Math.max(from, last - span + 0.6), Math.min(to, last + 0.4)].map(chart.x);
    const d = span > 1 ? `M${ends[0]},${y}H${ends[1]}` : `M${x - 3},${y - 3}l6,6m0,-6l-6,6`;
    const mark = draw(chart.svg, "path", { class: span > 1 ? "surveyed window" : "surveyed", d });
    draw(mark, "title", {}, `Own figure, ${label}: ${text}`);
  }
}

function historyChart({ measure, period: current, area }) {
  const columns = [data.estimate, data.low, data.high];
  const shown = [...data.periods.keys()].filter((period) =>
    columns.every((each) => Number.isFinite(each[rowOf(measure, period, area)])),
  );
  const own = ownFigures(measure, area);
  if (shown.length < 2) {
    const told = own.map(({ label, text }) => `${text} in ${label}`).join(", ");
    const note = make("p.note", `Its own figure, without the model: ${told}.`);
    return told && make("section.history", note, departureNote(own));
  }
  const [estimate, low, high] = columns.map((each) => shown.map((period) => each[rowOf(measure, period, area)]));
  const times = shown.map((period) => data.periods[period]);
  const values = [...low, ...estimate, ...high, ...own.map(({ value }) => value)];
  const [first, last, least, most] = [times[0], times.at(-1), Math.min(...values), Math.max(...values)];
  const [side, margin] = [0.07 * (last - first), 0.15 * (most - least) || 1];
  const texts = shown.map((period) => rowTexts(rowOf(measure, period, area)));
  const description = shown.map((period, at) => `${when(period)}: ${texts[at][0]}`).join("; ");
  const chart = newChart(description, [first - side, last + side], [least - margin, most + margin]);
  const isAhead = shown.map((period) => statusOf(period, area) === FORECAST);
  const ahead = isAhead.findIndex((is, at) => at && is && !isAhead[at - 1]);
  if (ahead > 0) chart.box("ahead", times[ahead - 1], last + side);
  const labels = new Map(shown.map((period, at) => [times[at], when(period).replace(/^period |(?<=–)\d\d/, "")]));
  const room = ((last - first) * Math.max(...[...labels.values()].map((label) => label.length + 2))) / 33;
  const ticks = times.reduceRight((kept, time) => (kept[0] - time < room ? kept : [time, ...kept]), []);
  chart.axes(
    ticks,
    (time) => labels.get(time),
    (value) => valueTick(measure, value),
  );
  chart.curve(times, estimate, low, high);
  shown.forEach((period, at) => {
    const look = { class: hasCounts(period, area) ? "point own" : "point", r: period === current ? 4.5 : 2.8 };
    const point = draw(chart.svg, "circle", { ...look, cx: chart.x(times[at]), cy: chart.y(estimate[at]) });
    draw(point, "title", {}, `${data.periodLabels[period]}: ${texts[at][0]}, ${intervalText(texts[at])}`);
  });
  drawOwn(chart, own, [first - side, last + side]);
  const notes = [
    `Estimates with their ${data.level} band.`,
    own.some(({ span }) => span === 1) && `Orange crosses: the ${data.noun}’s own figures, without the model.`,
    own.some(({ span }) => span > 1) && "Orange bars: its own figures for several years together.",
    !data.measures[measure].own && !data.ofRegions && "The counts alone give no figure for this measure.",
    shown.some((period) => !hasCounts(period, area)) && "Open dots have no counts.",
    ahead > 0 && "Gray is a forecast.",
  ];
  const note = make("p.note", notes.filter((each) => each).join(" "));
  return make("section.history", make("h4", "Over time"), chart.svg, note, departureNote(own));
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
  const amount = (value) => amountText(+value.toPrecision(4), 0, 8);
  chart.axes(roundTicks(0, end, end < 1000 ? 6 : 4), amountTick, (value) => percentText(value, 0, 3));
  for (const [from, to, tall] of bars) chart.box("counts", from, to, step * tall);
  chart.curve(incomes, ...[estimate, low, high].map((heights) => heights.map((each) => step * each)));
  const counted = top
    ? `Bars: the observed counts, of which ${percentText(top.share, 1)} lie above ${amount(top.lower)}.`
    : data.ofRegions
      ? ""
      : "There are no counts of this period alone to compare with.";
  const each = step === 1 && !data.currency.join("") ? "unit" : amount(step);
  const note = `Share of ${data.universe} per ${each} of income. Line: the estimate. ${counted}`;
  return make("section.density", make("h4", `Incomes in ${when(nearest)}`), chart.svg, make("p.note", note));
}
