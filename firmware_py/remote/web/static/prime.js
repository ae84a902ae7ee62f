// The priming dialog. The pump stops by itself unless this keeps renewing its run.

import { post, send } from "./api.js";
import { title } from "./devices.js";
import { on, open, typed } from "./forms.js";
import { $, duration, volume, write } from "./show.js";

const RENEW_EVERY = 400; // ms; the controller waits three times as long
const form = $("prime").firstElementChild;
const fields = form.elements;
let [pump, running, primed] = ["", false, false];

function show(text) {
  write($("prime-live"), text);
  $("prime-live").hidden = !text;
  fields.halt.hidden = !running;
  fields.run.hidden = fields.seconds.disabled = running;
  fields.back.hidden = running || !primed;
}

const watched = () => $("prime").open && !document.hidden;
const pause = () => new Promise((resolve) => setTimeout(resolve, RENEW_EVERY));

async function run() {
  let status = await post("priming", { action: "start", pump, seconds: typed(fields.seconds) });
  const { began } = status.by_hand;
  let outcome = "The connection was lost, so the pump stops by itself.";
  running = primed = true;
  try {
    while (status.mode === "manual" && status.by_hand.began === began) {
      show(`The pump is running: ${duration(Math.ceil(status.mode_left_s))} left.`);
      await pause();
      status = await (watched() ? send("priming", { action: "renew", pump, began }) : post("api/end-manual"));
    }
    const { given_ml, stopped_by } = status.by_hand;
    const early = stopped_by && stopped_by !== "another command" ? ` It was cut short: ${stopped_by}.` : "";
    outcome = `It gave about ${volume(given_ml)}.${early} Run it again until no air comes.`;
  } finally {
    running = false;
    show(outcome);
  }
}

export function openPriming(name) {
  if (running) return;
  [pump, primed] = [name, false];
  write($("prime-title"), `${title(name)}: priming`);
  show("");
  open($("prime"));
}

on(form, run);
// Not through `on`, which would ignore it just after the start.
fields.halt.addEventListener("click", () => post("api/end-manual").catch(() => $("prime").close()));
on(fields.back, async () => {
  await post("priming", { action: "finish", pump });
  $("prime").close();
});
