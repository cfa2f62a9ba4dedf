// What the map shows for a choice of measure, period and view: values, colors, words and the legend.
const PALETTES = {
  estimate: ["#f2f4c4", "#c3e2b0", "#86c8b2", "#4ba7b8", "#2f80b0", "#27579a", "#1c2f6b"],
  uncertainty: ["#f6ecf4", "#dcbfdf", "#b98cc4", "#8e56a2", "#592273"],
  change: ["#7f3708", "#c4691d", "#eba55c", "#f9dcb4", "#bfdcf0", "#7ab3dc", "#3a80bd", "#14467f"],
};
const UNCLEAR = "#e2e4e7";
const NO_VALUE = "#b4b4b4";

function scaleOf({ measure, period, view, change }) {
  const { label, inSentence, unit, meaning, is_money, is_share, breaks: allBreaks } = data.measures[measure];
  const row = (area) => rowOf(measure, period, area);
  const estimate = (area) => rowTexts(row(area))[0];
  const interval = (area) => intervalText(rowTexts(row(area)));
  const isForecast = everyArea.some((area) => statusOf(period, area) === FORECAST);
  const time = when(period) + (isForecast ? " (forecast)" : "");
  const everyRow = () => Array.from({ length: PERIODS * AREAS }, (_, at) => rowOf(measure, 0, at));
  const classes = `Each color holds about equally many estimates${PERIODS > 1 ? ", over all periods" : ""}.`;
  const views = {
    estimate: () => ({
      title: `${label}, ${time}`,
      subtitle: `${unit ? `In ${unit}. ` : ""}${meaning} ${classes}`,
      breaks: allBreaks.estimate,
      value: (area) => data.estimate[row(area)],
      all: everyRow().map((each) => data.estimate[each]),
      tick: (value) => valueTick(measure, value),
      text: estimate,
      detail: interval,
    }),
    uncertainty: () => ({
      title: `Uncertainty of ${inSentence}, ${time}`,
      subtitle: "The likely error (one standard deviation) in percent of the estimate. Darker is less certain.",
      breaks: allBreaks.uncertainty,
      value: (area) => variation(row(area)),
      all: everyRow().map(variation),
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
        all: everyArea.map(of).flatMap(({ estimate, clear }) => (clear ? estimate : [])),
        tick: (value) => changeTick(measure, value),
        text: (area) => changeTexts(measure, of(area))[0],
        detail: (area) => intervalText(changeTexts(measure, of(area))),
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
  scale.classOf = (value) => scale.breaks.filter((edge) => edge <= Math.fround(value)).length;
  scale.color = (area) => {
    const value = area < 0 ? NaN : scale.value(area);
    if (!Number.isFinite(value)) return NO_VALUE;
    return scale.unclear?.(area) ? UNCLEAR : scale.colors[scale.classOf(value)];
  };
  const someCounts = everyArea.some((area) => hasCounts(period, area));
  scale.hasEnded = (area) => area >= 0 && statusOf(period, area) === ENDED;
  scale.marked = (area) => someCounts && area >= 0 && !hasCounts(period, area) && !scale.hasEnded(area);
  return scale;
}

// The classes that hold a value, from the least value to the greatest.
function ramp(scale) {
  const values = scale.all.filter(Number.isFinite);
  if (!values.length) return null;
  const [least, most] = [Math.min, Math.max].map((pick) => values.reduce((a, b) => pick(a, b)));
  const outward = (value, round) => {
    const step = 10 ** Math.floor(Math.log10(Math.min(Math.abs(value), most - least || Infinity) || 1) - 1);
    return +(round(value / step) * step).toPrecision(12);
  };
  const [first, last] = [least, most].map(scale.classOf);
  const ticks = [outward(least, Math.floor), ...scale.breaks.slice(first, last)];
  const steps = ticks.map((tick, at) => {
    const step = make("div", make("span", scale.tick(tick)));
    step.style.background = scale.colors[first + at];
    return step;
  });
  return make("div.ramp", ...steps, make("span", scale.tick(outward(most, Math.ceil))));
}

function showLegend(scale) {
  const used = new Set(Array.from(data.map.area, scale.color));
  const keys = [
    [UNCLEAR, "No clear change"],
    [NO_VALUE, data.map.area.some(scale.hasEnded) ? "No estimate, or no longer exists" : "No estimate"],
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
  const drawn = new Set(data.map.area);
  const absent = everyArea.filter((area) => !drawn.has(area) && Number.isFinite(scale.value(area)));
  const names = absent.slice(0, 3).map(nameOf).join("; ") + (absent[3] >= 0 ? ` and ${absent.length - 3} more` : "");
  const missing = names && make("p.note", `In the table, but not on the map: ${names}.`);
  element("legend").replaceChildren(make("div", ramp(scale), ...keys.flatMap((key) => [key, " "]), reduced, missing));
}
