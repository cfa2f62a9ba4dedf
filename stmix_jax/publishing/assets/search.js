// Finding areas by name or code. Searching ignores case, accents, punctuation, character width and word order.
const MOST_MATCHES = 8;
const SHORT_FORMS = new Map(Object.entries({ saint: "st", sainte: "ste", fort: "ft", mount: "mt" }));
const LONG_FORMS = new Map([...SHORT_FORMS].map(([long, short]) => [short, long]));
const wordsOf = (text) =>
  text
    .normalize("NFKD")
    .replace(/[\u0300-\u036f'’]|(?<=\b\p{L})\./gu, "")
    .toLowerCase()
    .split(/[\s,;()-]+|\.(?!\d)/)
    .filter((word) => word);
const phraseOf = (words) => `${words.map((word) => SHORT_FORMS.get(word) ?? word).join(" ")} `;
let entries;

function entryOf(area) {
  const [name, code, state] = [wordsOf(data.names[area]), wordsOf(data.areas[area]), stateOf(area)];
  const where = state ? wordsOf(`${state.name} ${state.postal} ${state.postal === "DC" ? "Washington" : ""}`) : [];
  const others = name.flatMap((word) => SHORT_FORMS.get(word) ?? LONG_FORMS.get(word) ?? []);
  return { name: phraseOf(name), code: phraseOf(code), words: [...name, ...code, ...others, ...where] };
}

// The best first: the whole name, its beginning, whole words, their beginnings, and last any part of a word.
function matching(text) {
  const typed = wordsOf(text);
  if (!typed.length) return everyArea;
  entries ??= everyArea.map(entryOf);
  const phrase = phraseOf(typed);
  const order = ({ name, code, words }) => {
    const all = (fits) => typed.every((part) => words.some((word) => fits(word, part)));
    if (!all((word, part) => word.includes(part))) return -1;
    const whole = all((word, part) => word === part);
    return [
      name === phrase || code === phrase,
      name.startsWith(phrase),
      whole && name.startsWith(phraseOf(typed.slice(0, 1))),
      whole,
      name.startsWith(phrase.trim()),
      all((word, part) => word.startsWith(part)),
      true,
    ].indexOf(true);
  };
  const orders = entries.map(order);
  // Among names that begin alike, the shorter is nearer to what was typed.
  const size = (area) => (orders[area] === 1 ? data.names[area].split(/[,;]/)[0].length : 0);
  return everyArea.filter((area) => orders[area] >= 0).sort((a, b) => orders[a] - orders[b] || size(a) - size(b));
}

function startFinder(choose) {
  const [box, list] = [element("find"), element("found")];
  let [found, active] = [[], 0];
  const show = (open) => {
    const items = found.map((area, at) => {
      const state = stateOf(area)?.name ?? "";
      const more = [nameOf(area).endsWith(state) ? "" : state, codeOf(area)];
      const item = make("li", nameOf(area), " ", make("span.note", more.join(" ").trim()));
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
    const typed = wordsOf(box.value).length > 0;
    [found, active] = [typed ? matching(box.value).slice(0, MOST_MATCHES) : [], 0];
    show(typed);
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
