// Finding areas by name or code. Searching ignores case, accents, character width and the order of words.
const MOST_MATCHES = 8;
const folded = (text) =>
  text
    .normalize("NFKD")
    .replace(/[\u0300-\u036f]/g, "")
    .toLowerCase();
let searchTexts;

function matching(typed) {
  const words = folded(typed)
    .split(/[\s,]+/)
    .filter((word) => word);
  if (!words.length) return everyArea;
  searchTexts ??= everyArea.map((area) => folded(`${data.names[area]} ${data.areas[area]}`).trim());
  return everyArea.filter((area) => words.every((word) => searchTexts[area].includes(word)));
}

function startFinder(choose) {
  const [box, list] = [element("find"), element("found")];
  let [found, active] = [[], 0];
  const show = (open) => {
    const items = found.map((area, at) => {
      const item = make("li", nameOf(area), " ", make("span.note", codeOf(area)));
      // Keeping the focus in the box keeps the list open until the click.
      Object.assign(item, {
        id: `found-${at}`,
        onmousedown: (event) => event.preventDefault(),
        onclick: () => pick(area),
      });
      item.setAttribute("role", "option");
      item.setAttribute("aria-selected", at === active);
      return item;
    });
    list.replaceChildren(...(items.length ? items : [make("li.note", "Nothing matches")]));
    list.hidden = !open;
    box.setAttribute("aria-expanded", open);
    box.setAttribute("aria-activedescendant", open && items.length ? items[active].id : "");
  };
  const pick = (area) => {
    box.value = "";
    show(false);
    choose(area);
  };
  box.oninput = () => {
    const typed = folded(box.value).trim();
    const order = (area) =>
      folded(data.names[area]) === typed || folded(data.areas[area]) === typed
        ? 0
        : searchTexts[area].startsWith(typed)
          ? 1
          : 2;
    const all = typed.replaceAll(",", "").trim() ? matching(typed).map((area) => [order(area), area]) : [];
    [found, active] = [
      all
        .sort((a, b) => a[0] - b[0])
        .slice(0, MOST_MATCHES)
        .map(([, area]) => area),
      0,
    ];
    show(typed !== "");
  };
  box.onblur = () => show(false);
  box.onkeydown = (event) => {
    if (list.hidden || !found.length || event.isComposing) return;
    const step = { ArrowDown: 1, ArrowUp: found.length - 1 }[event.key];
    if (event.key === "Enter") pick(found[active]);
    else if (event.key === "Escape") show(false);
    else if (step === undefined) return;
    else {
      active = (active + step) % found.length;
      show(true);
    }
    event.preventDefault();
  };
}
