// The table, which can be filtered, searched, sorted and paged.
const PAGE_ROWS = 20;

function startTable(choose) {
  const areaOf = (row) => row % AREAS;
  const periodOf = (row) => Math.floor(row / AREAS) % PERIODS;
  const amount = (heading, values, part) => ({
    heading,
    isNumber: true,
    key: (row) => values[row],
    text: (row) => rowTexts(row)[part],
  });
  const marks = (row) => (data.inOpenClass[row] ? "† " : "") + (data.unreliable[row] ? "* " : "");
  const open = (row) => choose({ measure: measureOf(row), period: periodOf(row), area: areaOf(row) });
  const name = (row) => nameOf(areaOf(row));
  // A column with a filter is shown only while that filter is at "All". Minor ones are left out on a phone.
  const columns = [
    {
      heading: capitalized(data.noun),
      key: name,
      text: (row) => linkButton(name(row), () => open(row)),
    },
    data.names.some((each) => each) && { heading: "Code", minor: true, text: (row) => data.areas[areaOf(row)] },
    { heading: "Period", filter: "period", key: periodOf, text: (row) => when(periodOf(row)).replace("period ", "") },
    { heading: "Measure", filter: "measure", text: (row) => data.measures[measureOf(row)].label },
    { ...amount("Estimate", data.estimate), text: (row) => marks(row) + rowTexts(row)[0] },
    amount("Low", data.low, 1),
    amount("High", data.high, 2),
    { heading: "Error", minor: true, isNumber: true, key: variation, text: (row) => percentText(variation(row), 1) },
    data.openShare.some((share) => share) && {
      heading: "Top class",
      minor: true,
      isNumber: true,
      key: (row) => data.openShare[row],
      text: (row) => (data.openShare[row] ? `${data.openShare[row]}%` : "–"),
    },
    { heading: "Basis", minor: true, text: (row) => BASES[statusOf(periodOf(row), areaOf(row))] },
  ].filter((column) => column);
  const table = element("rows");
  const collator = new Intl.Collator("en", { numeric: true });
  const chosen = (id) => element(id).selectedIndex - 1;
  const hidden = (column) => Boolean(column.filter) && chosen(column.filter) >= 0;
  let [rows, first, order] = [[], 0, null];

  function cell(kind, column, content) {
    const node = make(kind + (column.isNumber ? ".number" : "") + (column.minor ? ".minor" : ""), content);
    node.hidden = hidden(column);
    return node;
  }

  function show() {
    const shown = rows.slice(first, first + PAGE_ROWS);
    table.tBodies[0].replaceChildren(
      ...shown.map((row) => make("tr", ...columns.map((column) => cell("td", column, column.text(row))))),
    );
    const [from, to, total] = [first + 1, first + shown.length, rows.length].map((count) => numberText(count));
    element("count").textContent = rows.length ? `Rows ${from} to ${to} of ${total}` : "No rows match";
    element("previous").disabled = first === 0;
    element("next").disabled = first + PAGE_ROWS >= rows.length;
  }

  function sorted() {
    const keyed = rows.map((row) => [(order.column.key ?? order.column.text)(row), row]);
    const compare = typeof keyed[0]?.[0] === "string" ? collator.compare : (a, b) => a - b;
    // Missing values come last either way.
    keyed.sort(([a], [b]) => Number.isNaN(a) - Number.isNaN(b) || order.sign * compare(a, b) || 0);
    return keyed.map(([, row]) => row);
  }

  function update() {
    const [measure, period, status] = ["measure", "period", "status"].map(chosen);
    const periods = period < 0 ? [...data.periods.keys()] : [period];
    const measures = measure < 0 ? [...data.measures.keys()] : [measure];
    rows = [];
    for (const area of matching(element("search").value)) {
      for (const time of periods) {
        if (status < 0 || statusOf(time, area) === status)
          for (const each of measures) rows.push(rowOf(each, time, area));
      }
    }
    if (order) rows = sorted();
    for (const column of columns) column.head.hidden = hidden(column);
    table.caption.textContent = [data.measures[measure]?.label, data.periodLabels[period]]
      .filter((part) => part)
      .join(" · ");
    first = 0;
    show();
  }

  for (const column of columns) {
    column.head = cell(
      "th",
      column,
      linkButton(column.heading, () => {
        order = { column, sign: order?.column === column ? -order.sign : 1 };
        for (const each of columns) each.head.removeAttribute("aria-sort");
        column.head.setAttribute("aria-sort", order.sign > 0 ? "ascending" : "descending");
        update();
      }),
    );
    table.tHead.rows[0].appendChild(column.head).scope = "col";
  }
  const menus = [
    ["measure", data.measures.map((each) => each.label), 1],
    ["period", data.periodLabels, data.latest + 1],
    ["status", BASES, 0],
  ];
  for (const [id, labels, selectedIndex] of menus) {
    element(id).append(...["All", ...labels].map((label) => new Option(label)));
    Object.assign(element(id), { selectedIndex, onchange: update });
  }
  const used = new Set(data.status);
  for (const option of element("status").options) option.hidden = option.index > 0 && !used.has(option.index - 1);
  element("search").oninput = update;
  for (const [id, step] of [
    ["previous", -PAGE_ROWS],
    ["next", PAGE_ROWS],
  ]) {
    element(id).onclick = () => {
      first += step;
      show();
    };
  }
  update();
}
