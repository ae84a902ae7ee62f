// The reading, and in plain words what the controller is doing and why.

import { $, capital, duration, fixed, flow, minute, write, writeList } from "./show.js";

const MODES = { auto: "Automatic", manual: "By hand", hold: "On hold", off: "Stopped", fault: "Fault" };
const NEAR = 0.1; // pH
const DAY = 86400;

export const plain = (text) => capital(text.replaceAll("`", ""));
export const isBlockedBy = (status, code) => status.reasons.some((each) => each.kind === "blocked" && each.code === code);
const said = (status, kinds, but = []) =>
  status.reasons
    .filter((each) => kinds.includes(each.kind) && !but.includes(each.code))
    .map((each) => status.briefly[each.text]);

function dosing(status) {
  const running = Object.entries(status.pumps).filter(([, pump]) => pump.flow_ml_min > 0);
  return running.map(([name, pump]) => `${name} at ${flow(pump.flow_ml_min)}`).join(" and ");
}

const isNear = (status) => Math.abs(status.ph - status.setpoint) <= Math.max(NEAR, status.band);
const isResting = (status) => isBlockedBy(status, "resting");

// A moment that is this many seconds away, by the clock if it comes within a day.
const when = (status, seconds) =>
  seconds < DAY ? `at ${minute(status.time + seconds + 1)}` : `in ${duration(seconds)}`;

function outlook(status) {
  const step = status.schedule?.next;
  if (!step) return "";
  const ramp = step.ramp_s ? ` over ${duration(step.ramp_s)}` : "";
  const changes = [
    step.setpoint !== null && `the setpoint goes to ${fixed(step.setpoint, 2)}${ramp}`,
    step.dosing === false && status.schedule.dosing && "dosing rests",
  ].filter(Boolean);
  return changes.length ? `Next, ${when(status, step.in_s)}: ${changes.join(", and ")}.` : "";
}

function batchAge({ batch }) {
  if (!batch) return "Changed the water?";
  const age = batch.age_s === null ? "not yet begun" : `${duration(Math.floor(batch.age_s))} into the batch`;
  return batch.name ? `${batch.name}: ${age}` : capital(age);
}

function automatic(status) {
  const error = status.ph - status.setpoint;
  const running = dosing(status);
  const watching = status.test_dose_wait_s && `Watching a test dose, for about ${duration(status.test_dose_wait_s)} more.`;
  if (isNear(status)) return [Math.abs(error) <= NEAR ? "At the setpoint" : "Within its range", running ? `Dosing ${running}.` : "No dose is needed now."];
  const [side, needed] = error < 0 ? ["below", "base"] : ["above", "acid"];
  const waiting = watching || "Waiting to see what the last doses do.";
  const idle = needed in status.pumps ? waiting : `Waiting: this rig has no ${needed} pump.`;
  return [`${fixed(Math.abs(error), 2)} ${side} the setpoint`, running ? `Dosing ${running}.` : idle];
}

// Its tone, headline and further lines, and the label and name of the step that would come next.
function story(status, calibrating) {
  const blocks = said(status, ["fault", "blocked"], ["hold", "out-of-tank", "off"]).map(plain);
  const left = duration(Math.ceil(status.mode_left_s ?? 0));
  const resume = calibrating ? ["Continue calibrating", "calibrate"] : ["Resume now", "auto"];
  switch (status.mode) {
    case "fault":
      return ["bad", "Not dosing: a fault is latched", blocks, ["Reset the fault", "reset"]];
    case "off":
      return [
        "warn",
        "Not dosing: switched off",
        ["It stays off, even after a restart.", ...blocks],
        ["Resume control", "reset"],
      ];
    case "hold":
      if (calibrating) return ["warn", "Not dosing: calibration in progress", blocks, resume];
      if (status.mode_left_s === null) {
        const lines = ["A tube or probe was taken out of the tank.", ...blocks];
        return ["warn", "Not dosing: on hold", lines, ["It is back in the tank", "auto"]];
      }
      if (status.batch?.age_s === null)
        return ["warn", "Paused for the refill", [`The batch begins in ${left}.`, ...blocks], ["It is full: begin now", "auto"]];
      return ["warn", "Not dosing: on hold", [`Control resumes in ${left}.`, ...blocks], resume];
    case "manual": {
      const lines = blocks.length ? blocks : [`Dosing ${dosing(status) || "soon"}, for ${left} more.`];
      return [
        "warn",
        blocks.length ? "Dose by hand is blocked" : "Dosing by hand",
        lines,
        calibrating ? resume : ["End the dose", "end-manual"],
      ];
    }
  }
  if (isResting(status)) {
    const rest = status.schedule.rest_left_s;
    return ["", "Resting", [blocks[0], rest === null ? "It rests until a new batch." : `Dosing resumes ${when(status, rest)}.`]];
  }
  if (blocks.length) return ["warn", dosing(status) ? "Dosing is limited" : "Not dosing", blocks];
  const [headline, line] = automatic(status);
  return [isNear(status) ? "good" : "", headline, [line]];
}

// Its words and tone. "Automatic" is only for a controller that is free to dose.
function badge(status, tone) {
  if (status.mode !== "auto") return [MODES[status.mode], tone];
  if (!status.blocked_by.length) return [MODES.auto, "good"];
  return [isResting(status) ? "Resting" : dosing(status) ? "Limited" : "Not dosing", tone];
}

function showGauge({ ph, setpoint, in_buffer }) {
  [-1, 0, 1].forEach((offset, at) => write($("gauge").children[at], fixed(setpoint + offset, 2)));
  $("needle").hidden = ph === null || in_buffer;
  $("needle").style.left = `${50 + 50 * Math.min(Math.max(ph - setpoint, -1), 1)}%`;
}

function showDischarge(discharge) {
  $("discharge").hidden = !discharge;
  if (!discharge) return;
  const wait = discharge.opens_in_s === null ? "" : ` for ${duration(Math.ceil(discharge.opens_in_s))} more`;
  $("discharge").dataset.tone = discharge.open ? "good" : "";
  write($("discharge-state"), discharge.open ? "Discharge open" : "Discharge shut");
  write($("discharge-why"), `${capital(discharge.why)}${wait}.`);
}

export function showNow(status, calibrating) {
  const [tone, headline, lines, next] = story(status, calibrating);
  const alarms = said(status, ["alarm"]).map((text) => `Alarm: ${text}`);
  const [mode, modeTone] = badge(status, tone);
  document.title = `${fixed(status.ph, 2)} · ${mode} · ${status.name}`;
  write($("place"), status.in_buffer ? "Probe, in calibration" : "Tank");
  write($("name"), status.name);
  write($("ph"), fixed(status.ph, 2));
  showGauge(status);
  showDischarge(status.discharge);
  write($("mode"), mode);
  $("mode").dataset.tone = modeTone;
  $("story").dataset.tone = status.alarms.length ? "bad" : tone;
  write($("headline"), headline);
  writeList($("reasons"), [...lines, ...alarms]);
  const remedies = [...new Set(Object.values(status.remedies))];
  writeList($("remedies"), remedies.map((text) => `To do: ${text.replaceAll("`", "")}`));
  Object.assign($("next"), { hidden: !next, value: next?.[1] });
  write($("next"), next?.[0] ?? "");
  const range = `from ${+fixed(status.setpoint_min, 2)} to ${+fixed(status.setpoint_max, 2)}`;
  write($("setpoint-range"), status.schedule?.overridden ? "until the schedule's next" : range);
  // defaultValue shows until the operator types, and again once the form is reset.
  const setpoint = fixed(status.setpoint, 2);
  if ($("setpoint").defaultValue !== setpoint) $("setpoint").defaultValue = setpoint;
  for (const id of ["open-hold", "open-manual"]) $(id).disabled = calibrating || ["off", "fault"].includes(status.mode);
  writeList($("advice"), said(status, ["advice"]).map(plain));
  $("reload").hidden = !status.reasons.some((each) => each.code === "rig-changed");
  write($("outlook"), outlook(status));
  $("outlook").hidden = !outlook(status);
  write($("batch"), batchAge(status));
  write($("law"), `law: ${status.law}`);
  $("emulator").hidden = !status.emulated;
}

export function blankNow(name) {
  document.title = `Not live · ${name}`;
  for (const node of [$("ph"), $("mode"), ...document.querySelectorAll("main .figure, main .detail, #calibrate-live")])
    write(node, "–");
  $("mode").dataset.tone = $("story").dataset.tone = "";
  write($("headline"), "The present state is not known");
  for (const id of ["reasons", "remedies"]) writeList($(id), []);
  $("next").hidden = $("needle").hidden = $("discharge").hidden = true;
}
