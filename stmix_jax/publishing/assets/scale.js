// What the map shows for a choice of measure, period and view: values, colors, words and the legend.
const PALETTES = {
  estimate: ["#f2f4c4", "#c3e2b0", "#86c8b2", "#4ba7b8", "#2f80b0", "#27579a", "#1c2f6b"],
  uncertainty: ["#f6ecf4", "#dcbfdf", "#b98cc4", "#8e56a2", "#592273"],
  change: ["#9c4a0c", "#dd8f45", "#f6d3a5", "#b9d7ec", "#619fce", "#1f5b96"],
};
const UNCLEAR = "#e2e4e7";
const NO_VALUE = "#b4b4b4";

function scaleOf({ measure, period, view, change }) {
  const { label, inSentence, unit, meaning, is_money, is_share, breaks: allBreaks } = data.measures[measure];
  const row = (area) => rowOf(measure, period, area);
  const estimate = (area) => valueText(measure, data.estimate[row(area)]);
  const interval = (area) => intervalText(...[data.low, data.high].map((ends) => valueText(measure, ends[row(area)])));
  const time = when(period) + (everyArea.every((area) => statusOf(period, area) === 2) ? " (forecast)" : "");
  const classes = `Each color holds about equally many estimates${PERIODS > 1 ? ", over all periods" : ""}.`;
  const views = {
    estimate: () => ({
      title: `${label}, ${time}`,
      subtitle: `${unit ? `In ${unit}. ` : ""}${meaning} ${classes}`,
      breaks: allBreaks.estimate,
      value: (area) => data.estimate[row(area)],
      tick: (value) => valueText(measure, value, true),
      text: estimate,
      detail: interval,
    }),
    uncertainty: () => ({
      title: `Uncertainty of ${inSentence}, ${time}`,
      subtitle: "The standard deviation in percent of the estimate. Darker is less certain.",
      breaks: allBreaks.uncertainty,
      value: (area) => variation(row(area)),
      tick: (value) => percentText(value, 0, 8),
      text: (area) => percentText(variation(row(area)), 1),
      detail: (area) => `Estimate ${estimate(area)}, ${interval(area)}`,
    }),
    change: () => {
      const of = (area) => changeOf(change, measure, area);
      return {
        title: `Change in ${inSentence}, ${when(change.start)} to ${time}`,
        subtitle: `${is_money ? "In percent. " : is_share ? "In percentage points. " : ""}Colored where the ${data.level} interval excludes zero.`,
        breaks: allBreaks.change[data.changes.indexOf(change)],
        value: (area) => of(area).estimate,
        tick: (value) => changeText(measure, value, true),
        text: (area) => changeText(measure, of(area).estimate),
        detail: (area) => intervalText(changeText(measure, of(area).low), changeText(measure, of(area).high)),
        unclear: (area) => !of(area).clear,
      };
    },
  };
  const scale = views[view]();
  const [palette, count] = [PALETTES[view], scale.breaks.length];
  scale.colors = Array.from(
    { length: count + 1 },
    (_, at) => palette[Math.round(((palette.length - 1) * at) / (count || 1))],
  );
  scale.color = (area) => {
    const value = area < 0 ? NaN : scale.value(area);
    if (!Number.isFinite(value)) return NO_VALUE;
    return scale.unclear?.(area)
      ? UNCLEAR
      : scale.colors[scale.breaks.filter((edge) => edge <= Math.fround(value)).length];
  };
  const someCounts = everyArea.some((area) => statusOf(period, area) === 0);
  scale.marked = (area) => someCounts && area >= 0 && statusOf(period, area) !== 0;
  return scale;
}

function showLegend(scale) {
  const steps = scale.colors.map((color, at) => {
    const step = make("div", at && make("span", scale.tick(scale.breaks[at - 1])));
    step.style.background = color;
    return step;
  });
  const used = new Set(Array.from(data.map.area, scale.color));
  const keys = [
    [UNCLEAR, "No clear change"],
    [NO_VALUE, "No estimate"],
  ]
    .filter(([color]) => used.has(color))
    .map(([color, text]) => {
      const key = make("span.key", text);
      key.style.setProperty("--color", color);
      return key;
    });
  if (data.map.area.some(scale.marked)) keys.push(make("span.key.dot", "Estimated without counts of its own"));
  const reduced =
    data.map.reduced && make("p.note", `This map is too large for outlines, so each ${data.noun} is a dot.`);
  element("legend").replaceChildren(
    make("div", make("div.ramp", ...steps), ...keys.flatMap((key) => [key, " "]), reduced),
  );
}
