// Keeps answers out of the excerpts of a search, and opens the fold that a hit or a link leads into.
"use strict";

const ANSWER = ".cell:has(.lpv-predict) + section";
const SOLUTION = "section > details";
const NOT_PROSE = ".headerlink, script, style, .lpv-quiz, .cell:has(.lpv-quiz), .lpv-slider, .lpv-mark";
const PASSAGE = "p, dt, th, td, pre, h1, h2, h3";
const FORMULA = "\u{E000}"; // stands for one, while a passage is cut to length
const EXCERPT = 240; // characters

// The beginning that all forms of a word share. Sphinx stems "battery" and "batteries" to "batteri".
function beginning(stem) {
  return stem.replace(/(?<=...)i$/, "");
}

function position(text, word) {
  return text.toLowerCase().search(new RegExp(`(?<![\\p{L}\\p{N}])${word}`, "u"));
}

// In place of Sphinx's own: the passage outside any fold that has most of the words.
function excerpt(html, stems, anchor) {
  const page = new DOMParser().parseFromString(html, "text/html");
  const words = [...stems].map(beginning);
  const count = (part) => words.filter((word) => position(part.textContent, word) >= 0).length;
  const scope = page.getElementById(anchor.slice(1)) ?? page.querySelector("article");
  const folds = [...page.querySelectorAll(`${ANSWER}, ${SOLUTION}`)];
  for (const part of [...folds, ...page.querySelectorAll(NOT_PROSE)]) {
    part.remove();
  }
  const passages = scope.isConnected ? [...scope.querySelectorAll(PASSAGE)] : [];
  const prose = passages.filter((passage) => passage.matches("p"));
  const [best] = [...prose, ...passages].sort((a, b) => count(b) - count(a));

  const summary = document.createElement("p");
  summary.className = "context";
  if (best && (count(best) || !folds.some(count))) {
    summary.append(...shortened(best, words));
    window.MathJax?.startup?.promise?.then(() => MathJax.typesetPromise([summary]));
  } else {
    summary.textContent = "In a folded answer or solution, which this link opens.";
  }
  return summary;
}

// A passage's text around the first hit, with its formulas whole.
function shortened(passage, words) {
  const formulas = [...passage.querySelectorAll(".math")];
  formulas.forEach((formula) => formula.replaceWith(FORMULA));
  const text = passage.textContent;
  const hit = words.map((word) => position(text, word)).find((place) => place >= 0) ?? 0;
  const start = hit > EXCERPT / 2 ? text.lastIndexOf(" ", hit - EXCERPT / 2) + 1 : 0;
  const space = text.indexOf(" ", start + EXCERPT);
  const end = space < 0 ? text.length : space;
  const skipped = text.slice(0, start).split(FORMULA).length - 1;
  const [first, ...others] = text.slice(start, end).split(FORMULA);
  const rest = others.flatMap((piece, k) => [formulas[skipped + k], piece]);
  return [start ? "… " : "", first, ...rest, space < 0 ? "" : " …"];
}

function prepareSearch(results) {
  Search.makeSearchSummary = excerpt;
  // Excerpts are read from the pages, which a browser does not allow from file://.
  DOCUMENTATION_OPTIONS.SHOW_SEARCH_SUMMARY = location.protocol !== "file:";
  const query = new URLSearchParams(location.search).get("q") ?? "";
  const stems = splitQuery(query.toLowerCase())
    .filter((word) => !stopwords.has(word) && !/^\d+$/.test(word))
    .map((word) => new Stemmer().stemWord(word));
  const find = new URLSearchParams({ find: stems.map(beginning).join(" ") });
  new MutationObserver(() => {
    results.querySelectorAll("li > a").forEach((link) => (link.search = find));
  }).observe(results, { childList: true, subtree: true });
}

function unfoldAround(element) {
  for (let part = element; part; part = part.parentElement) {
    if (part.matches("details")) {
      part.open = true;
    } else if (part.matches(ANSWER)) {
      part.previousElementSibling.querySelector(".lpv-predict").classList.add("lpv-guessed");
    }
  }
}

function showTarget() {
  const target = document.querySelector(":target") ?? document.getElementById(location.hash.slice(1));
  if (target?.closest(`${ANSWER}, details`)) {
    unfoldAround(target);
    target.scrollIntoView({ behavior: "instant" });
  }
}

// Go to the passages that have most of the words which the search page passed on.
function showHits() {
  const address = new URL(location);
  const words = address.searchParams.get("find")?.match(/[\p{L}\p{N}_]+/gu);
  if (!words) {
    return;
  }
  address.searchParams.delete("find");
  history.replaceState(history.state, "", address);
  const count = (part) => words.filter((word) => position(part.textContent, word) >= 0).length;
  const scope = document.getElementById(address.hash.slice(1)) ?? document.querySelector("article");
  const passages = [...scope.querySelectorAll(PASSAGE)].filter((part) => !part.closest(NOT_PROSE));
  const most = Math.max(1, ...passages.map(count));
  const hits = passages.filter((passage) => count(passage) === most);
  hits.forEach(unfoldAround);
  if (!address.hash) {
    addEventListener("load", async () => {
      await window.MathJax?.startup?.promise;
      hits[0]?.scrollIntoView({ behavior: "instant", block: "center" });
    });
  }
}

document.addEventListener("DOMContentLoaded", () => {
  const results = document.getElementById("search-results");
  if (results) {
    prepareSearch(results);
    return;
  }
  showHits();
  showTarget();
  addEventListener("hashchange", showTarget);
});
