// The filter of the report. Each tbody is one item. It stays if it holds every
// word of the filter and, among the rules, has the chosen state.

/**
 * Finds an element that the page always has.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {ParentNode} parent
 * @param {Tag} tag
 * @param {string} [rest] the rest of the selector
 * @returns {HTMLElementTagNameMap[Tag]}
 */
function find(parent, tag, rest = "") {
  return /** @type {HTMLElementTagNameMap[Tag]} */ (parent.querySelector(tag + rest));
}

const filter = find(document, "input");
const buttons = [...document.querySelectorAll("button")];
const sections = [...document.querySelectorAll("section:has(table)")].map((section) => ({
  table: find(section, "table"),
  nothing: find(section, "p", ".nothing"),
  items: [...section.querySelectorAll("tbody")].map((element) => ({
    element,
    text: `${element.textContent} ${element.dataset.also ?? ""}`.toLowerCase(),
  })),
}));
let state = "";

/** @returns {void} */
function apply() {
  const words = filter.value.toLowerCase().split(/\s+/).filter(Boolean);
  let total = 0;
  for (const { table, nothing, items } of sections) {
    let shown = 0;
    for (const { element, text } of items) {
      const own = element.dataset.state;
      element.hidden = !words.every((word) => text.includes(word)) || Boolean(state && own && own !== state);
      shown += element.hidden ? 0 : 1;
    }
    table.hidden = shown === 0;
    nothing.hidden = shown > 0;
    total += shown;
  }
  find(document, "output").value = words.length ? `${total} ${total === 1 ? "match" : "matches"}` : "";
  for (const button of buttons) button.setAttribute("aria-pressed", String(button.value === state));
}

filter.addEventListener("input", apply);
for (const button of buttons) {
  button.addEventListener("click", () => {
    state = state === button.value ? "" : button.value;
    apply();
  });
}
find(document, "search").hidden = false;
