// Filters the pages. Everything else in the report works without a script.
'use strict';

const MOST_SHOWN = 300; // more would make each key press slow on a large site

const filter = document.getElementById('filter');
const [search, onlyProblems] = filter.querySelectorAll('input');
const parts = [...document.querySelectorAll('.part')].map((element) => ({
  element,
  rows: [...element.querySelectorAll('.page')].map((row) => ({
    row,
    text: row.firstElementChild.textContent.toLowerCase(),
    hasProblem: row.firstElementChild.querySelector('.badge') !== null,
  })),
}));

function apply() {
  const words = search.value.toLowerCase().split(/\s+/).filter(Boolean);
  const filtering = words.length > 0 || onlyProblems.checked;
  let matches = 0;
  for (const { element, rows } of parts) {
    const before = matches;
    for (const { row, text, hasProblem } of rows) {
      const fits = (hasProblem || !onlyProblems.checked) && words.every((word) => text.includes(word));
      row.toggleAttribute('hidden', !fits);
      matches += fits;
    }
    element.hidden = matches === before;
    element.open = filtering ? before < MOST_SHOWN : before === 0;
  }
  filter.querySelector('output').textContent = filtering ? `${matches.toLocaleString('en')} found` : '';
  filter.parentElement.classList.toggle('filtered', filtering);
}

filter.addEventListener('input', apply);
filter.hidden = false;
