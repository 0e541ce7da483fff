// The model's text, with line numbers and its error at the line.

import { $, element } from "./dom.js";

const PAUSE_MS = 250;
const LINE_PX = 20;
let lineAtFault = null;

function numberLines() {
  const numbers = $("text").value.split("\n").map((_, index) => `${index + 1}\n`);
  const at = lineAtFault && lineAtFault <= numbers.length ? lineAtFault : 0;
  const marked = at ? [numbers.slice(0, at - 1).join(""), element("mark", {}, `${at}`), "\n"] : [];
  $("gutter").replaceChildren(...marked, numbers.slice(at).join(""));
  $("gutter").scrollTop = $("text").scrollTop;
}

function goTo(line) {
  const lines = $("text").value.split("\n");
  const start = lines.slice(0, line - 1).reduce((sum, text) => sum + text.length + 1, 0);
  $("text").focus();
  $("text").setSelectionRange(start, start + (lines[line - 1]?.length ?? 0));
  $("text").scrollTop = (line - 4) * LINE_PX;
}

export function setText(text) {
  $("text").value = text;
  numberLines();
}

export function showFault(error) {
  lineAtFault = error?.line ?? null;
  $("text").ariaInvalid = error ? "true" : null;
  $("text").style.setProperty("--line-at-fault", lineAtFault ?? -9);
  $("tab-editor").classList.toggle("faulty", Boolean(error));
  $("text-error").hidden = !error;
  $("text-error").replaceChildren(error?.message ?? "");
  if (lineAtFault) {
    const jump = { type: "button", className: "quiet", onclick: () => goTo(lineAtFault) };
    $("text-error").append("\n", element("button", jump, `Go to line ${lineAtFault}`));
  }
  numberLines();
}

export function setUpEditor({ ontype, onpause }) {
  let timer;
  $("text").onscroll = () => ($("gutter").scrollTop = $("text").scrollTop);
  $("text").oninput = () => {
    numberLines();
    ontype($("text").value);
    clearTimeout(timer);
    timer = setTimeout(onpause, PAUSE_MS);
  };
}
