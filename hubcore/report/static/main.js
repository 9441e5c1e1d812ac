// Show the view that the address names.
"use strict";

let renders = 0;
let viewShown = null;

function views() {
  return {
    week: weekView,
    leaderboard: leaderboardView,
    forecasts: forecastsView,
    skill: skillView,
    calibration: calibrationView,
    pairwise: pairwiseView,
    ensembles: ensemblesView,
    analyses: analysesView,
    submissions: submissionsView,
    models: modelsView,
    model: modelView,
  };
}

async function render() {
  const own = ++renders;
  const isCurrent = () => own === renders; // a slow view must not draw over a later one
  const show = (controls, content) => isCurrent() && showView(controls, content);
  const main = document.querySelector("main");
  main.setAttribute("aria-busy", "true");
  try {
    const contents = await load("contents");
    const name = markSection(contents);
    await views()[name]({ contents, show, isCurrent });
    if (isCurrent()) await drawPlots(isCurrent);
  } catch (error) {
    show([], notice(`This view cannot be shown. ${error.message}`));
    throw error;
  } finally {
    if (isCurrent()) {
      main.setAttribute("aria-busy", "false");
      main.dataset.address = location.hash;
    }
  }
}

/** Mark the current section's link, carry the switches into all links, and give the view's name. */
function markSection(contents) {
  const links = [...document.querySelectorAll("nav a")];
  const offered = ["model", ...links.map((link) => link.dataset.view)];
  const opening = contents.outlooks.some(({ submitted }) => submitted) ? "week" : "forecasts";
  const name = offered.includes(currentView()) ? currentView() : opening;
  for (const link of links) {
    const current = link.dataset.view === (name === "model" ? "models" : name);
    link.href = address(link.dataset.view);
    link.ariaCurrent = current ? "page" : null;
    if (current) {
      document.title = `${name === "model" ? chosen("id") : link.textContent} · ${contents.title}`;
      link.parentElement.scrollLeft =
        link.offsetLeft - (link.parentElement.clientWidth - link.clientWidth) / 2;
    }
  }
  if (viewShown !== null && name !== viewShown) scrollTo(0, 0);
  viewShown = name;
  return name;
}

/** Replace the content, keeping the keyboard's focus and how far tables were scrolled. */
function showView(controls, content) {
  const view = document.getElementById("view");
  const focused = view.contains(document.activeElement) ? document.activeElement.id : null;
  const scrolled = [...view.querySelectorAll(".scroll[id]")].map(({ id, scrollLeft }) => [id, scrollLeft]);
  const top = scrollY;
  showControls(controls);
  view.replaceChildren(...present([content]));
  for (const [id, left] of scrolled) document.getElementById(id)?.scrollTo(left, 0);
  if (focused !== null) {
    const next = document.getElementById(focused) ?? view.querySelector(".picker > *") ?? view;
    next.focus({ preventScroll: true });
  }
  scrollTo(0, top);
}

addEventListener("hashchange", render);
addEventListener("DOMContentLoaded", render);
