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
const BASES = ["With counts", "Without counts", "Forecast"];
const everyArea = [...data.areas.keys()];
const rowOf = (measure, period, area) => (measure * PERIODS + period) * AREAS + area;
const statusOf = (period, area) => data.status[period * AREAS + area];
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

// An exact text has as many decimals as a round number needs.
function valueText(measure, value, exact = false) {
  const { is_share, decimals } = data.measures[measure];
  return (is_share ? percentText : numberText)(value, exact ? 0 : decimals, exact ? 8 : decimals);
}

function changeText(measure, value, exact = false) {
  const { is_money, is_share, decimals } = data.measures[measure];
  const digits = [...(exact ? [0, 8] : is_money ? [1, 1] : [decimals, decimals]), "exceptZero"];
  if (is_money) return percentText(value, ...digits);
  return numberText(is_share ? 100 * value : value, ...digits) + (is_share && !exact ? " points" : "");
}

const intervalText = (low, high) => `${data.level} interval ${low} to ${high}`;

function changeOf(change, measure, area) {
  const [before, after] = [change.start, change.end].map((period) => data.estimate[rowOf(measure, period, area)]);
  const [low, high] = [change.low, change.high].map((ends) => ends[measure * AREAS + area]);
  const estimate = data.measures[measure].is_money ? after / before - 1 : after - before;
  return { estimate, low, high, clear: low > 0 || high < 0 };
}
