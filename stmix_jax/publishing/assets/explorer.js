// The reader's choices, and what follows from a change in them.
const state = { measure: 0, period: data.latest, view: "estimate", since: null, area: null };
element("explorer").hidden = element("estimates").hidden = false;
element("map-figure").hidden = !data.map;
element("map-figure").parentElement.classList.toggle("mapless", !data.map);
const map = data.map && new AreaMap(data.map, (area) => update({ area }));
let scale;

function addressOf({ area, measure, period }) {
  const named = { area: data.areas[area], measure: data.measures[measure].name, period: data.periods[period] };
  return `#${new URLSearchParams(named)}`;
}

// What a link does not name, or names wrongly, stays as it is.
function followAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  const found = Object.entries({
    area: data.areas.indexOf(given.get("area")),
    measure: data.measures.findIndex(({ name }) => name === given.get("measure")),
    period: data.periods.indexOf(parseFloat(given.get("period"))),
  }).filter(([, position]) => position >= 0);
  if (found[0]?.[0] !== "area") return;
  reveal(Object.fromEntries(found));
  element("explorer").scrollIntoView();
  element("panel").scrollIntoView({ block: "nearest" });
}

function keepAddress() {
  if (state.area === null && !location.hash.startsWith("#area=")) return;
  try {
    history.replaceState(null, "", state.area === null ? location.href.split("#")[0] : addressOf(state));
  } catch {
    // A mail preview or a notebook's frame has no address of its own.
  }
}

function update(choices) {
  Object.assign(state, choices);
  // The first period has nothing before it.
  if (state.view === "change" && state.period === 0) {
    if ("period" in choices) state.view = "estimate";
    else state.period = data.latest || PERIODS - 1;
  }
  const changes = data.changes.filter(({ end }) => end === state.period);
  state.change = changes.find(({ start }) => start === state.since) ?? changes[0];
  if (!scale || Object.keys(choices).some((key) => key !== "area")) {
    scale = scaleOf(state);
    element("map-since").replaceChildren(...changes.map(({ start }) => new Option(data.periodLabels[start], start)));
    element("map-since").parentElement.hidden = state.view !== "change";
    element("map-since").value = state.change?.start;
    for (const key of ["measure", "period", "view"]) element(`map-${key}`).value = state[key];
    element("map-title").textContent = scale.title + (data.approximate ? " (approximate preview)" : "");
    element("map-subtitle").textContent = scale.subtitle;
    if (map) showLegend(scale);
  }
  map?.show(scale, state.area);
  if (Object.keys(choices).length) keepAddress();
  const panel = element("panel");
  const hadFocus = panel.contains(document.activeElement);
  panel.replaceChildren(
    ...(state.area === null
      ? extremesPanel(scale, (area) => reveal({ area }))
      : areaPanel(state, () => update({ area: null }))),
  );
  if (hadFocus) panel.focus({ preventScroll: true });
  if (state.area !== null) {
    element("spoken").textContent = [...panel.firstChild.querySelectorAll("h3, h4, p")]
      .map((line) => line.textContent)
      .join(". ");
  }
}

function reveal(choices) {
  update(choices);
  map?.zoomTo(state.area);
}

element("map-measure").append(...data.measures.map(({ label }, at) => new Option(label, at)));
element("map-period").append(...data.periodLabels.map((label, at) => new Option(label, at)));
if (!data.changes.length) element("map-view").lastElementChild.remove();
for (const key of ["measure", "period", "view", "since"]) {
  element(`map-${key}`).onchange = ({ target }) =>
    update({ [key]: key === "view" ? target.value : Number(target.value) });
}
startFinder((area) => reveal({ area }));
startTable((choices) => {
  reveal(choices);
  element("explorer").scrollIntoView();
  element("panel").focus({ preventScroll: true });
});
update({});
addEventListener("hashchange", followAddress);
followAddress();
