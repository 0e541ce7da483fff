// What the user has chosen, which outlives a reload, and the model that it applies to.

export const state = {
  launch: null, // which start of the server this was last used with
  source: "", // the entry chosen in the list of models
  text: "", // what the editor holds
  edited: null, // the user's own text, kept while they look at another model
  accepted: null, // the last text that had no error
  settings: {}, // operator, order, start and until, where they differ from the text's
  values: {}, // the parameters, initial values and states' own orders that were moved
  overlay: ["ordinary"],
  outputs: null,
  apart: null,
  log: false,
  counts: true,
  peakOf: null,
  tab: "structure",
};

// The server's description of `state.accepted`, and the dropped counts on that model's clock.
export const current = { model: null, counts: [] };

let storageKey;

// Each model that the server is started with has its own memory.
export function restore(key) {
  storageKey = `fracepi-1-${key}`;
  try {
    Object.assign(state, JSON.parse(localStorage.getItem(storageKey)));
  } catch {
    // Storage is switched off, or holds something else: start afresh.
  }
}

export function remember() {
  try {
    localStorage.setItem(storageKey, JSON.stringify(state));
  } catch {
    // The explorer works without storage.
  }
}

// The compartment that a user most likely cares about.
export function infectious({ compartments, infected }) {
  return compartments.includes("I") ? "I" : (infected.at(-1) ?? compartments[0]);
}

export function setting(name) {
  return state.settings[name] ?? current.model[name];
}

// The model as the sliders have it, in the form that every request takes.
export function scenario() {
  const [operator, order, start, until] = ["operator", "order", "start", "until"].map(setting);
  return { text: state.accepted, operator, order, start, until, parameters: state.values };
}
