"use strict";
// The page reads without this script, which adds sorting and searching.
const list = document.getElementById("topic-list");
const topics = [...list.children];
const search = document.getElementById("search");
const inDocuments = document.getElementById("in-documents");
const buttons = [...document.querySelectorAll("[data-sort]")];

// Latin accents and case do not matter. The marks of other scripts are parts of their letters.
const fold = (text) => text.normalize("NFKD").replace(/[\u0300-\u036f]/g, "").toLowerCase();
const textOf = (topic, selector) =>
  fold([...topic.querySelectorAll(selector)].map((node) => node.textContent).join("\n"));
const texts = new Map(
  topics.map((topic) => [topic, [textOf(topic, ".name, .term"), textOf(topic, ".id, .excerpt")]]),
);

function filter() {
  const words = fold(search.value).split(/\s+/).filter(Boolean);
  let shown = 0;
  for (const topic of topics) {
    const [terms, documents] = texts.get(topic);
    const matches = (word) =>
      word === topic.dataset.topic ||
      terms.includes(word) ||
      (inDocuments.checked && documents.includes(word));
    topic.hidden = !words.every(matches);
    if (topic.hidden) continue;
    shown += 1;
    for (const term of topic.querySelectorAll(".term")) {
      const text = fold(term.textContent);
      term.classList.toggle("found", words.some((word) => text.includes(word)));
    }
  }
  document.getElementById("shown").textContent = `${shown} of ${topics.length}`;
  document.getElementById("no-match").hidden = shown > 0;
}

function sort(button) {
  const key = button.dataset.sort;
  const rising = button.dataset.order ? button.dataset.order === "falling" : key === "topic";
  for (const other of buttons) delete other.dataset.order;
  button.dataset.order = rising ? "rising" : "falling";
  const value = (topic) => parseFloat(topic.dataset[key]);
  list.append(...[...topics].sort((a, b) => (rising ? 1 : -1) * (value(a) - value(b))));
}

search.addEventListener("input", filter);
inDocuments.addEventListener("change", filter);
for (const button of buttons) button.addEventListener("click", () => sort(button));
document.getElementById("tools").hidden = false;
filter();
