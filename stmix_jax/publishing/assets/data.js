// The numbers, and the words for them. Text enters the page only as text nodes, so a name is never markup.
const element = (id) => document.getElementById(id);

function make(name, ...children) {
  const [kind, ...classes] = name.split(".");
  const node = document.createElement(kind);
  node.classList.add(...classes);
  node.append(...children.filter((child) => child));
  return node;
}

function linkButton(text, action) {
  return Object.assign(make("button.link", text), { type: "button", onclick: action });
}

const ARRAYS = { f4: Float32Array, i4: Int32Array, u1: Uint8Array, u2: Uint16Array, u4: Uint32Array };
const data = JSON.parse(element("data").textContent, (_, value) => {
  if (!value?.base64 && value?.base64 !== "") return value;
  const text = atob(value.base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return new ARRAYS[value.type](bytes.buffer);
});
const AREAS = data.areas.length;
const PERIODS = data.periods.length;
const [WITH_COUNTS, WITHOUT_COUNTS, FORECAST, IN_WINDOW, ENDED] = [0, 1, 2, 3, 4];
const BASES = ["With counts", "Without counts", "Forecast", "With counts of several years", "No longer exists"];
const everyArea = [...data.areas.keys()];
const rowOf = (measure, period, area) => (measure * PERIODS + period) * AREAS + area;
const statusOf = (period, area) => data.status[period * AREAS + area];
const hasCounts = (period, area) => [WITH_COUNTS, IN_WINDOW].includes(statusOf(period, area));
const capitalized = (text) => text.replace(/^./, (letter) => letter.toUpperCase());
const uses = data.names.reduce((counts, name) => counts.set(name, (counts.get(name) ?? 0) + 1), new Map());
// A name that several areas share carries the code, which then needs no repeating.
const codeOf = (area) => (data.names[area] && uses.get(data.names[area]) === 1 ? data.areas[area] : "");
const nameOf = (area) =>
  codeOf(area) ? data.names[area] : data.names[area] ? `${data.names[area]} (${data.areas[area]})` : data.areas[area];
const when = (period) => data.periodLabels[period].replace("Period", "period");
const variation = (row) => data.sd[row] / Math.abs(data.estimate[row]);

const formats = new Map();
function numberText(value, least = 0, most = least, signDisplay = "negative") {
  if (!Number.isFinite(value)) return "–";
  const key = `${least} ${most} ${signDisplay}`;
  if (!formats.has(key)) {
    const options = { minimumFractionDigits: least, maximumFractionDigits: most };
    formats.set(
      key,
      new Intl.NumberFormat("en-US", signDisplay === "negative" ? options : { ...options, signDisplay }),
    );
  }
  return formats.get(key).format(value).replace("-", "−");
}

const percentText = (value, ...digits) => (Number.isFinite(value) ? `${numberText(100 * value, ...digits)}%` : "–");

const amountText = (value, ...digits) =>
  numberText(value, ...digits).replace(/\d.*/, (all) => data.currency.join(all));

// A round number on an axis or in the legend, where room is short.
function amountTick(value) {
  const text = data.currency[1] ? numberText : amountText;
  return Math.abs(value) >= 10000 ? `${text(value / 1000, 0, 3)}k` : text(value, 0, 8);
}

function valueTick(measure, value) {
  const { is_money, is_share } = data.measures[measure];
  return is_money ? amountTick(value) : (is_share ? percentText : numberText)(value, 0, 8);
}

function changeTick(measure, value) {
  const { is_money, is_share } = data.measures[measure];
  return (is_money ? percentText : numberText)(!is_money && is_share ? 100 * value : value, 0, 8, "exceptZero");
}

// An estimate and its interval, to the first digit of a quarter of the interval, with the decimals that are left.
function rounded([estimate, low, high], most) {
  const step = Math.min((high - low) / 4, Math.abs(estimate) || Infinity);
  const supported = step > 0 && step < Infinity ? -Math.floor(Math.log10(step)) : most;
  const digits = Math.min(supported, most);
  // Outward, so that a narrow interval is not printed as none.
  const ways = supported > most ? [Math.round, Math.floor, Math.ceil] : [Math.round, Math.round, Math.round];
  const values = [estimate, low, high].map((value, at) => ways[at](value * 10 ** digits) / 10 ** digits + 0);
  return [values, Math.max(digits, 0)];
}

function valueTexts(measure, interval) {
  const { is_money, is_share, decimals } = data.measures[measure];
  const scaled = interval.map((value) => (is_share ? 100 * value : value));
  const [values, digits] = rounded(scaled, decimals);
  const text = is_money ? amountText : numberText;
  return values.map((value) => text(value, digits) + (is_share && Number.isFinite(value) ? "%" : ""));
}

const measureOf = (row) => Math.floor(row / AREAS / PERIODS);
const rowTexts = (row) => valueTexts(measureOf(row), [data.estimate[row], data.low[row], data.high[row]]);

function changeTexts(measure, { estimate, low, high }) {
  const { is_money, is_share, decimals } = data.measures[measure];
  const scaled = [estimate, low, high].map((value) => (is_money || is_share ? 100 * value : value));
  const [values, digits] = rounded(scaled, is_money ? 1 : decimals);
  const ending = is_money ? "%" : is_share ? " points" : "";
  return values.map((value) => numberText(value, digits, digits, "exceptZero") + (isFinite(value) ? ending : ""));
}

const intervalText = ([, low, high]) => `${data.level} interval ${low} to ${high}`;

function changeOf(change, measure, area) {
  const [before, after] = [change.start, change.end].map((period) => data.estimate[rowOf(measure, period, area)]);
  const [low, high] = [change.low, change.high].map((ends) => ends[measure * AREAS + area]);
  const estimate = data.measures[measure].is_money ? after / before - 1 : after - before;
  return { estimate, low, high, clear: low > 0 || high < 0 };
}
