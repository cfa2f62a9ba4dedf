// The panel beside the map: one area in detail, or else the highest and the lowest.
const LISTED = 6;

function extremesPanel(scale, choose) {
  const values = everyArea.map(scale.value);
  const order = everyArea.filter((area) => Number.isFinite(values[area])).sort((a, b) => values[b] - values[a]);
  const list = (title, areas) => {
    const items = areas.map((area) =>
      make(
        "li",
        linkButton(nameOf(area), () => choose(area)),
        make("span", scale.text(area)),
      ),
    );
    return make("section", make("h4", title), make("ol", ...items));
  };
  const heading = make("div.wide", make("h3", scale.title), make("p.note", "The order is partly chance."));
  if (order.length <= 2 * LISTED) return [heading, list("From highest to lowest", order)];
  return [heading, list("Highest", order.slice(0, LISTED)), list("Lowest", order.slice(-LISTED).reverse())];
}

function rankLine({ measure, period, area }) {
  const row = rowOf(measure, period, area);
  if (AREAS < 2 || !Number.isFinite(data.estimate[row])) return null;
  const first = rowOf(measure, period, 0);
  const ranked = data.estimate.subarray(first, first + AREAS).filter(Number.isFinite);
  const rank = 1 + ranked.filter((value) => value > data.estimate[row]).length;
  const [low, high] = [Math.min(rank, data.rankLow[row]), Math.max(rank, data.rankHigh[row])].map((end) =>
    numberText(end),
  );
  const place = make("strong", `Rank ${numberText(rank)} of ${numberText(ranked.length)}`);
  return make("p.rank", place, " from the top ", make("span.interval", low === high ? "" : `(${low} to ${high})`));
}

function changeLine({ measure, change, area }) {
  if (!change) return null;
  const moved = changeOf(change, measure, area);
  const [estimate, low, high] = changeTexts(measure, moved);
  const interval = `(${low} to ${high}${moved.clear ? "" : ": unclear"})`;
  return make("p.since", make("strong", estimate), ` since ${when(change.start)} `, make("span.interval", interval));
}

function figureLines(state) {
  const { measure, period, area } = state;
  const [row, unit] = [rowOf(measure, period, area), !data.currency[1] && data.measures[measure].unit];
  const edge = amountText(+data.topEdges[period * AREAS + area].toPrecision(4), 0, 8);
  const top = `The counts do not tell incomes above ${edge} apart`;
  const flags = [
    data.approximate && "Approximate preview.",
    data.unreliable[row] && "Unreliable: too uncertain to quote alone.",
    data.inOpenClass[row] && `${top}. This figure uses such an income, so it rests on an assumption.`,
  ];
  const basis = data.topIsAssumed
    ? "and rest on an assumption"
    : "going by the amounts published for this or other places. Their spread is assumed";
  const share = `${top}. They are about ${data.openShare[row]}% of all income here, ${basis}.`;
  const isDoubt = data.topIsAssumed && data.openShare[row] > 50;
  return [
    make("p.figure", make("strong", rowTexts(row)[0]), " ", unit && make("span.unit", `(${unit})`)),
    make("p.interval", intervalText(rowTexts(row))),
    changeLine(state),
    rankLine(state),
    data.openShare[row] && !data.inOpenClass[row] && make(isDoubt ? "p.flag" : "p.note", share),
    ...flags.map((flag) => flag && make("p.flag", flag)),
  ];
}

function areaPanel(state, close) {
  const { measure, period, area } = state;
  const button = Object.assign(make("button", "Close"), { type: "button", onclick: close });
  const basis = [
    "Estimated with its own counts",
    "Estimated without counts of its own",
    "Forecast",
    "Estimated with its own counts of several years together",
  ][statusOf(period, area)];
  const link = Object.assign(make("a.screen", `Link to this ${data.noun}`), { href: addressOf(state) });
  const ended = statusOf(period, area) === ENDED;
  const facts = make(
    "div.wide",
    make("div.heading", make("h3", nameOf(area)), button),
    make("p.note", [codeOf(area), basis].filter((part) => part).join(" · ")),
    make("p.note", link),
    make("h4", `${data.measures[measure].label}, ${when(period)}`),
    ...(ended ? [make("p.flag", "This place no longer exists, so it has no figure.")] : figureLines(state)),
  );
  return [facts, historyChart(state), !ended && densityChart(state)].filter((part) => part);
}
