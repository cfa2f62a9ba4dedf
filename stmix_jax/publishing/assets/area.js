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
  const rank = 1 + data.estimate.subarray(first, first + AREAS).filter((value) => value > data.estimate[row]).length;
  const [low, high] = [Math.min(rank, data.rankLow[row]), Math.max(rank, data.rankHigh[row])].map((end) =>
    numberText(end),
  );
  const place = make("strong", `Rank ${numberText(rank)} of ${numberText(AREAS)}`);
  return make("p.rank", place, " from the top ", make("span.interval", low === high ? "" : `(${low} to ${high})`));
}

function changeLine({ measure, change, area }) {
  if (!change) return null;
  const { estimate, low, high, clear } = changeOf(change, measure, area);
  const interval = `(${changeText(measure, low)} to ${changeText(measure, high)}${clear ? "" : ": unclear"})`;
  return make(
    "p.since",
    make("strong", changeText(measure, estimate)),
    ` since ${when(change.start)} `,
    make("span.interval", interval),
  );
}

function areaPanel(state, close) {
  const { measure, period, area } = state;
  const [row, { label, unit }] = [rowOf(measure, period, area), data.measures[measure]];
  const button = Object.assign(make("button", "Close"), { type: "button", onclick: close });
  const basis = ["Estimated with its own counts", "Estimated without counts of its own", "Forecast"][
    statusOf(period, area)
  ];
  const flags = [
    data.approximate && "Approximate preview.",
    data.unreliable[row] && "Unreliable: too uncertain to quote alone.",
    data.inOpenClass[row] && "It lies in the top class, where incomes are assumed.",
  ];
  const share =
    data.openShare[row] && make("p.note", `${data.openShare[row]}% of all income is in the top class, and so assumed.`);
  const facts = make(
    "div.wide",
    make("div.heading", make("h3", nameOf(area)), button),
    make("p.note", [codeOf(area), basis].filter((part) => part).join(" · ")),
    make("h4", `${label}, ${when(period)}`),
    make(
      "p.figure",
      make("strong", valueText(measure, data.estimate[row])),
      " ",
      make("span.unit", unit && `(${unit})`),
    ),
    make("p.interval", intervalText(valueText(measure, data.low[row]), valueText(measure, data.high[row]))),
    changeLine(state),
    rankLine(state),
    share,
    ...flags.map((flag) => flag && make("p.flag", flag)),
  );
  return [facts, historyChart(state), densityChart(state)].filter((part) => part);
}
