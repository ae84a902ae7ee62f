// Reading what the operator typed, and showing a refusal where they are looking.

import { capital, toast } from "./show.js";

const REST = 400; // ms

// A comma is a decimal comma, unless it could as well separate thousands.
export function typed(input) {
  const text = input.value.trim();
  if (!/^(\d+[.,]?\d*|[.,]\d+)$/.test(text) || /^[1-9]\d{0,2},\d{3}$/.test(text)) {
    throw new Error(`“${text}” is not a plain number, such as 7.2`);
  }
  return Number(text.replace(",", "."));
}

// Runs `action` on each click or submit, and rests a moment, so that a double tap never also takes the next step.
export function on(node, action) {
  const problem = node.closest("dialog")?.querySelector(".problem");
  node.addEventListener(node.tagName === "FORM" ? "submit" : "click", async (event) => {
    event.preventDefault();
    const button = event.submitter ?? node;
    if (button.ariaDisabled) return;
    const resting = [button, node.closest("dialog")?.querySelector(".primary") ?? button];
    const rest = (state) => resting.forEach((each) => (each.ariaDisabled = state));
    rest(true);
    if (problem) problem.textContent = "";
    try {
      await action(node.elements);
    } catch (error) {
      if (problem) problem.textContent = capital(error.message);
      else toast(error.message, "bad");
    } finally {
      setTimeout(rest, REST, null);
    }
  });
}

export function open(dialog) {
  dialog.querySelector(".problem").textContent = "";
  dialog.showModal();
}
