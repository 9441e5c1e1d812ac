// The switches above a view. They stay in place between renders, so that focus and dragging survive.
"use strict";

const MOST_MODELS = 8;
const MILLISECONDS_BETWEEN_STEPS = 100;

/** A choice among [value, text] options: the one in the address, else `preferred`, else the first. */
function choice(name, label, options, preferred) {
  const offered = (value) => options.some(([own]) => own === value);
  const value = [chosen(name), preferred, options[0]?.[0]].find(offered);
  return { name, label, options, value };
}

function showControls(choices) {
  const bar = document.getElementById("controls");
  const existing = new Map([...bar.children].map((field) => [field.signature, field]));
  const fields = choices
    .filter((own) => own.options.length > 1)
    .map((own) => {
      const signature = JSON.stringify([own.name, own.label, own.options, own.stepped]);
      const field = existing.get(signature) ?? Object.assign(controlField(own), { signature });
      const at = own.options.findIndex(([value]) => value === own.value);
      field.querySelector("select").selectedIndex = at;
      for (const slider of field.querySelectorAll("input")) {
        if (!slider.matches(":active")) slider.value = at; // while dragged, it is ahead of the view
        slider.setAttribute("aria-valuetext", own.options[at][1]);
      }
      return field;
    });
  for (const field of existing.values()) if (!fields.includes(field)) field.remove();
  for (const [at, field] of fields.entries()) {
    if (bar.children[at] !== field) bar.insertBefore(field, bar.children[at] ?? null);
  }
}

function controlField({ name, label, options, stepped }) {
  const id = `switch-${name}`;
  const go = (at) => options[at] && choose({ [name]: options[at][0] });
  const select = h(
    "select",
    { id, onchange: () => go(select.selectedIndex) },
    options.map(([value, text]) => h("option", { value }, text)),
  );
  const caption = h("label", { for: id }, label);
  if (!stepped) return h("div", { class: `field field-${name}` }, caption, select);
  const step = (by, word, sign) =>
    h("button", { "aria-label": `${word} ${name}`, onclick: () => go(select.selectedIndex + by) }, sign);
  const slider = h("input", {
    type: "range",
    max: options.length - 1,
    "aria-label": `${label} slider`,
    oninput: throttled(() => go(slider.valueAsNumber)),
    onchange: () => go(slider.valueAsNumber),
  });
  const row = h("div", {}, step(-1, "Previous", "‹"), select, step(1, "Next", "›"), slider);
  return h("div", { class: "field stepped" }, caption, row);
}

/** Browsers ignore changes of the address that come too fast, as they do while a slider is dragged. */
function throttled(act) {
  let last = -Infinity;
  return ({ timeStamp }) => {
    if (timeStamp - last < MILLISECONDS_BETWEEN_STEPS) return;
    last = timeStamp;
    act();
  };
}

/**
 * The models to draw, each with its colour, and the legend that adds and removes them.
 * A removed model leaves a gap in the address, so that the others keep their colours.
 */
function modelPicker(models, preferred) {
  const named = currentChoices().getAll("model");
  const usable = named.length > 0 && (named.some((id) => models.includes(id)) || named.every((id) => !id));
  const slots = (usable ? named : preferred)
    .slice(0, MOST_MODELS)
    .map((id) => (models.includes(id) ? id : ""));
  const picked = slots
    .map((id, slot) => ({ id, colour: COLOURS[slot], symbol: SYMBOLS[slot] }))
    .filter(({ id }) => id);
  const put = (slot, id) => choose({ model: Object.assign([...slots], { [slot]: id }) });
  const chips = picked.map(({ id, colour }) =>
    h(
      "button",
      {
        class: "chip",
        id: `chip-${id}`,
        "aria-label": `Remove ${id}`,
        onclick: () => put(slots.indexOf(id), ""),
      },
      h("span", { class: "swatch", style: `color:${colour}` }, GLYPHS[slots.indexOf(id)]),
      id,
      h("span", { class: "cross" }, "×"),
    ),
  );
  const others = models.filter((id) => !slots.includes(id)).sort((a, b) => a.localeCompare(b));
  const full = picked.length === MOST_MODELS;
  const adder = h(
    "select",
    {
      id: "add-model",
      "aria-label": "Add a model",
      disabled: full,
      onchange: () => put([...slots, ""].indexOf(""), adder.value),
    },
    h("option", { value: "" }, full ? "Remove one to add another" : "Add a model…"),
    others.map((id) => h("option", { value: id }, id)),
  );
  return {
    picked,
    legend: h(
      "div",
      { class: "picker", role: "group", "aria-label": "Models" },
      chips,
      others.length > 0 && adder,
    ),
  };
}

function targetChoice(entries) {
  const ids = distinct(entries.map((entry) => entry.target));
  return choice(
    "target",
    "Target",
    ids.map((id) => [id, id]),
  );
}

function targetTitle(contents, id) {
  return capitalised(contents.targets.find((target) => target.id === id).name || id);
}
