// The calibration dialog. The server keeps the progress, so it survives a reload or a change of device.

import { get, post } from "./api.js";
import { electrode, isProbe, title } from "./devices.js";
import { on, open, typed } from "./forms.js";
import { $, capital, day, duration, fixed, flow, html, volume, write, writeList } from "./show.js";

const form = $("calibrate").firstElementChild;
const fields = form.elements;
let [name, status, leaving, screen] = ["probe", null, false, null];

// The calibrations in force, by device, and the one in progress.
export let calibration = { devices: {}, session: null };

export async function loadCalibration() {
  const before = calibration;
  const answer = await get("calibration");
  if (calibration === before) calibration = answer; // or else a step has brought newer news
}

async function act(action, more) {
  calibration = await post("calibration", { action, ...more });
  fields.ml.value = "";
  showCalibration(status);
}

async function finish() {
  if (status.emulated && isProbe(name)) await post("api/emulate", { action: "dip" });
  await act("finish");
  $("calibrate").close();
}

// A screen has its text, a live line, the controls that it shows, and the label and action of its main button.
function opening() {
  const text = isProbe(name)
    ? "Have one to three fresh buffers ready; two or more also measure the slope."
    : "You need a measuring cylinder. The pump will run at up to three speeds.";
  return {
    text: `${text} Dosing is held from the start until you say that all is back in place.`,
    history: calibration.devices[name]?.history,
    show: isProbe(name) ? ["buffers", "values"] : [],
    onward: ["Start", () => act("start", { name, buffers: fields.values.value.trim() || fields.buffers.value })],
  };
}

function closing(session) {
  const saved = calibration.devices[name];
  const figures = isProbe(name) && saved ? [electrode(saved), ...saved.warnings.map(capital)] : [];
  return {
    text: `Put the ${isProbe(name) ? "probe" : "tube"} back in the tank. Control resumes once the reading has settled.`,
    live: session.saved ? `${["Saved", ...figures].join(". ")}.` : "The previous calibration stays in force.",
    tone: session.saved ? "good" : "",
    show: [],
    onward: ["It is back in the tank", finish],
  };
}

function probeScreen(session) {
  const left = session.buffers.filter((buffer) => !session.done.includes(buffer));
  const common = {
    done: session.done.map((buffer) => `Buffer ${fixed(buffer, 2)}`),
    dips: status.emulated ? left : [],
  };
  const show = session.done.length ? ["abandon", "save"] : ["abandon"];
  if (!left.length)
    return { ...common, text: "Every buffer is measured.", show: ["abandon"], onward: ["Save", () => act("save")] };
  if (!session.measuring) {
    const text = `Rinse the probe and put it in a buffer: ${left.map((buffer) => fixed(buffer, 2)).join(" or ")}.`;
    return { ...common, text, show, onward: ["It is in the buffer", () => act("measure")] };
  }
  return {
    ...common,
    text: "Keep the probe still. A steady reading takes 20 seconds or more.",
    live: `${capital(session.message)} (about ${fixed(session.ph, 2)})`,
    tone: session.ready ? "good" : "",
    show,
    onward: ["Accept", session.ready && (() => act("accept"))],
  };
}

function pumpScreen(session) {
  const done = session.done.map(([asked, ml]) => `${volume(ml)} at ${flow(asked)}`);
  const next = session.flows[done.length];
  if (!next) return { done, text: "Every speed is measured.", show: ["abandon"], onward: ["Save", () => act("save")] };
  if (!session.measuring) {
    return {
      done,
      text: `Put the end of the tube in the empty cylinder. The pump will run at about ${flow(next)}.`,
      show: ["seconds", "abandon", ...(done.length ? ["save"] : [])],
      onward: ["Run the pump", () => act("measure", { seconds: typed(fields.seconds) })],
    };
  }
  if (!session.ready) {
    const live = `${duration(Math.ceil(status.mode_left_s ?? 0))} left`;
    return { done, text: "The pump is running.", live, tone: "warn", show: ["halt"] };
  }
  const text = "How much came out?";
  return { done, text, show: ["ml", "abandon"], onward: ["Accept", () => act("accept", { ml: typed(fields.ml) })] };
}

function showDips(buffers) {
  const labels = buffers.map((buffer) => `Dip in ${fixed(buffer, 2)}`);
  $("dips").hidden = !buffers.length;
  if ($("dips").textContent === labels.join("")) return;
  $("dips").replaceChildren(...labels.map((text) => Object.assign(html("button", "", text), { type: "button" })));
  buffers.forEach((ph, at) =>
    on($("dips").children[at], async () => {
      await post("api/emulate", { action: "dip", ph });
      await act("measure");
    }),
  );
}

export function showCalibration(latest) {
  status = latest;
  const { session } = calibration;
  name = session?.name ?? name;
  leaving &&= Boolean(session);
  if (!session) screen = opening();
  else if (session.saved || leaving) screen = closing(session);
  else screen = isProbe(name) ? probeScreen(session) : pumpScreen(session);
  write($("calibrate-title"), `${title(name)}: calibration`);
  writeList(
    $("calibrate-done"),
    (screen.done ?? []).map((text) => `✓ ${text}`),
  );
  write($("calibrate-text"), screen.text);
  writeList($("calibrate-history"), (screen.history ?? []).map((each) => `${day(each.time)}: ${electrode(each)}`));
  write($("calibrate-live"), screen.live ?? "");
  Object.assign($("calibrate-live"), { hidden: !screen.live }).dataset.tone = screen.tone ?? "";
  showDips(screen.dips ?? []);
  for (const control of ["buffers", "values", "seconds", "ml", "abandon", "halt", "save"]) {
    (fields[control].closest("label") ?? fields[control]).hidden = !screen.show.includes(control);
  }
  write(fields.onward, screen.onward?.[0] ?? "");
  Object.assign(fields.onward, { hidden: !screen.onward, disabled: !screen.onward?.[1] });
}

export function openCalibration(device = name) {
  [name, leaving] = [device, false];
  showCalibration(status);
  open($("calibrate"));
}

on(form, () => screen.onward[1]());
on(fields.save, () => act("save"));
on(fields.halt, () => post("api/stop"));
on(fields.abandon, () => {
  leaving = true;
  showCalibration(status);
});
