// The panel of sliders and operators.

import { $, chip, element, setOptions } from "./dom.js";
import { slider } from "./slider.js";
import { current, setting, state } from "./state.js";

const ORDER = { fixed: { min: 0.05, max: 1, step: 0.005 }, positive: true };
// Chosen when a fractional operator is picked at order 1, where it would change nothing.
const FIRST_ORDER = 0.9;
const MOST_SLIDERS = 200;
const sliders = new Map();
let orderSlider, untilSlider, changed;

export function setUpControls(onchange) {
  changed = () => {
    showControls();
    onchange();
  };
  $("operator").onchange = () => {
    const operator = $("operator").value;
    const order = operator === "ordinary" ? 1 : setting("operator") === "ordinary" ? FIRST_ORDER : setting("order");
    Object.assign(state.settings, { operator, order });
    changed();
  };
  $("start").onchange = () => set(state.settings, "start", $("start").value);
  $("reset").onclick = () => {
    Object.assign(state, { settings: {}, values: {} });
    changed();
  };
}

// Spread, not assignment: a parameter may be called __proto__.
function set(table, name, value) {
  const key = table === state.values ? "values" : "settings";
  state[key] = { ...table, [name]: value };
  if (value === undefined) delete state[key][name];
  changed();
}

function setOrder(order) {
  if (order === undefined) delete state.settings.operator;
  if (order < 1 && setting("operator") === "ordinary") state.settings.operator = "caputo";
  set(state.settings, "order", order);
}

export function buildControls() {
  const { model } = current;
  sliders.clear();
  for (const group of ["parameters", "initial", "orders"]) {
    const nodes = model[group].slice(0, MOST_SLIDERS).map((entry) => {
      const onchange = (value) => set(state.values, entry.name, value);
      sliders.set(entry.name, { ...entry, ...slider({ ...entry, ...(group === "orders" && ORDER), onchange }) });
      return sliders.get(entry.name).node;
    });
    const more = model[group].length - nodes.length;
    const hint = more ? [element("p", { className: "hint" }, `Set the other ${more} in the model file.`)] : [];
    $(group).replaceChildren(...nodes, ...hint);
  }
  orderSlider = slider({ name: "order", value: model.order, ...ORDER, onchange: setOrder });
  const setUntil = (value) => set(state.settings, "until", value);
  untilSlider = slider({ name: `${model.time_unit}s`, value: model.until, positive: true, onchange: setUntil });
  $("order").replaceChildren(orderSlider.node);
  $("until").replaceChildren(untilSlider.node);
  setOptions($("operator"), model.operators);
  $("overlay").replaceChildren(...model.operators.map(overlayChip));
  showControls();
}

function overlayChip([operator, label]) {
  const node = chip(label, state.overlay.includes(operator), (on) => {
    state.overlay = state.overlay.filter((other) => other !== operator).concat(on ? [operator] : []);
    if (on && setting("operator") === "ordinary") setOrder(FIRST_ORDER);
    else changed();
  });
  node.dataset.operator = operator;
  return node;
}

// `computed` holds the values of a run, in which formulas have followed the sliders.
export function showControls(computed) {
  for (const [name, entry] of sliders) {
    const moved = Object.hasOwn(state.values, name);
    if (entry.formula && computed && Object.hasOwn(computed, name) && !moved) entry.value = computed[name];
    entry.show(moved ? state.values[name] : entry.value, moved);
  }
  const operator = setting("operator");
  orderSlider.show(setting("order"), setting("order") !== current.model.order);
  untilSlider.show(setting("until"), setting("until") !== current.model.until);
  $("operator").value = operator;
  $("fit").textContent = `Fit (${$("operator").selectedOptions[0].text})`;
  $("order-hint").hidden = operator !== "ordinary";
  $("start").value = setting("start");
  $("start-field").hidden = [operator, ...state.overlay].every((name) => ["ordinary", "caputo"].includes(name));
  $("orders").hidden = operator === "ordinary";
  for (const node of $("overlay").children) node.hidden = node.dataset.operator === operator;
  $("reset").disabled = !Object.keys({ ...state.settings, ...state.values }).length;
}
