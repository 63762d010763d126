"use strict";

// Each tbody is one item. It stays if it holds every word of the filter and,
// among the rules, has the chosen state.
const filter = document.getElementById("filter");
const buttons = [...document.querySelectorAll(".states button")];
const sections = [...document.querySelectorAll("section:has(table)")].map((section) => ({
  section,
  items: [...section.querySelectorAll("tbody")].map((element) => ({ element, text: element.textContent.toLowerCase() })),
}));
let state = "";

function apply() {
  const words = filter.value.toLowerCase().split(/\s+/).filter(Boolean);
  let total = 0;
  for (const { section, items } of sections) {
    let shown = 0;
    for (const { element, text } of items) {
      const own = element.dataset.state;
      element.hidden = !words.every((word) => text.includes(word)) || Boolean(state && own && own !== state);
      shown += element.hidden ? 0 : 1;
    }
    section.querySelector("table").hidden = shown === 0;
    section.querySelector(".nothing").hidden = shown > 0;
    total += shown;
  }
  document.getElementById("matches").value = words.length ? `${total} ${total === 1 ? "match" : "matches"}` : "";
  for (const button of buttons) button.setAttribute("aria-pressed", button.value === state);
}

filter.addEventListener("input", apply);
for (const button of buttons) {
  button.addEventListener("click", () => {
    state = state === button.value ? "" : button.value;
    apply();
  });
}
document.querySelector("search").hidden = false;
