// All that the reader chose lives in the address, so that any view can be linked to.
"use strict";

const SHARED_SWITCHES = [
  "target",
  "type",
  "scale",
  "levels",
  "period",
  "horizon",
  "location",
  "backtests",
  "model",
];

function currentView() {
  return location.hash.slice(1).split("?")[0];
}

function currentChoices() {
  return new URLSearchParams(location.hash.split("?")[1] ?? "");
}

function chosen(name) {
  return currentChoices().get(name);
}

function hashOf(view, choices, changes) {
  for (const [name, value] of Object.entries(changes)) {
    choices.delete(name);
    for (const own of value == null ? [] : [value].flat()) choices.append(name, own);
  }
  const query = choices.toString();
  return `#${view}${query && "?"}${query}`;
}

/** A link to another view, which keeps the switches that views share. */
function address(view, changes = {}) {
  const kept = [...currentChoices()].filter(([name]) => SHARED_SWITCHES.includes(name));
  return hashOf(view, new URLSearchParams(kept), changes);
}

/** Change some choices of this view. Back then returns to the view before, not to each switch. */
function choose(changes) {
  location.replace(hashOf(currentView(), currentChoices(), changes));
}
