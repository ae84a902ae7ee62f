// A row for each pump and sensor: its flow or reading, its reagent or health, and its calibration.

import { plain } from "./now.js";
import { $, capital, duration, fixed, flow, volume, write, writeList } from "./show.js";

const PROBES = { probe: "pH probe", probe2: "Second pH probe", probe3: "Third pH probe", inlet: "Inlet pH probe" };
const SENSORS = {
  temperature: ["Temperature", (celsius) => `${fixed(celsius, 1)} °C`],
  level: ["Level", (metres) => `${fixed(100 * metres, 1)} cm`],
  flow: ["Feed flow", (litresPerSecond) => flow(6e4 * litresPerSecond)],
};
const LOW_ON_REAGENT = 0.9;
const rows = new Map();

export const isProbe = (name) => name in PROBES;
export const title = (name) => PROBES[name] ?? SENSORS[name]?.[0] ?? (name === "mixer" ? "Mixer" : `${capital(name)} pump`);

function fill(name, { tone, figure, detail = "", troubles = [], age, label = title(name) }) {
  if (!rows.has(name)) {
    rows.set(name, $("devices").appendChild($("device").content.firstElementChild.cloneNode(true)));
    for (const button of rows.get(name).querySelectorAll("button")) {
      Object.assign(button, { value: name, ariaLabel: `${button.textContent}: ${title(name)}` });
    }
    rows.get(name).querySelector(".prime").hidden = isProbe(name);
  }
  const part = (kind) => rows.get(name).querySelector(kind);
  part(".dot").className = `dot ${tone}`;
  write(part(".name"), label);
  write(part(".figure"), figure);
  write(part(".detail"), detail);
  writeList(part(".trouble"), troubles.map(plain));
  write(part(".age"), age ?? "");
  part(".age").parentElement.hidden = !age;
  return part;
}

function age(calibration, emulated) {
  if (!calibration) return emulated ? "Calibrated by the emulator" : "No calibration is saved";
  return calibration.age_s < 60 ? "Calibrated just now" : `Calibrated ${duration(calibration.age_s)} ago`;
}

export const electrode = (calibration) =>
  `Slope ${fixed(calibration.slope_percent, 1)} %, offset ${fixed(calibration.offset_mv, 1)} mV`;

export function showDevices(status, calibrations) {
  for (const [name, pump] of Object.entries(status.pumps)) {
    const limit = pump.limit_ml ? ` of ${volume(pump.limit_ml)}` : "";
    const detail = `${volume(pump.used_ml)}${limit} used in 24 h`;
    const part = fill(name, {
      tone: name,
      figure: flow(pump.flow_ml_min),
      detail,
      age: age(calibrations[name], status.emulated),
    });
    const share = pump.limit_ml ? Math.min(pump.used_ml / pump.limit_ml, 1) : 0;
    Object.assign(part(".bar"), { hidden: !limit, className: `bar ${share >= LOW_ON_REAGENT ? "bad" : name}` });
    part(".bar div").style.width = `${100 * share}%`;
    const days = pump.bottle_days_left === null ? "" : `, about ${duration(86400 * pump.bottle_days_left)}`;
    part(".bottle").hidden = !pump.bottle_ml;
    if (pump.bottle_ml) write(part(".bottle span"), `${volume(pump.bottle_left_ml)} left in the bottle${days}`);
  }
  if (status.mixing !== null) fill("mixer", { tone: "good", figure: status.mixing ? "Running" : "Off" });
  for (const [name, { open, problem }] of Object.entries(status.interlocks)) {
    const figure = problem ? "Not read" : open ? "Stops dosing" : "Allows dosing";
    const tone = problem ? "bad" : open ? "warn" : "good";
    fill(`interlock ${name}`, { label: `Interlock: ${name}`, tone, figure, troubles: problem ? [problem] : [] });
  }
  for (const name of [...Object.keys(PROBES), ...Object.keys(SENSORS)].filter((each) => each in status.readings)) {
    const reading = status.readings[name];
    const calibration = calibrations[name];
    if (reading.code === "no-reading-yet") {
      fill(name, { tone: "soft", figure: "No reading yet", age: isProbe(name) ? age(calibration, status.emulated) : "" });
      continue;
    }
    const failure = reading.code === "not-calibrated" ? "not calibrated" : reading.reason;
    const troubles = [...(failure ? [failure] : []), ...(calibration?.warnings ?? [])];
    const doubted = status.reasons.some((each) => each.device === name && each.kind !== "advice");
    const untrusted = reading.reason || (name === "probe" ? status.ph === null : doubted);
    const tone = untrusted ? "bad" : troubles.length ? "warn" : "good";
    if (isProbe(name)) {
      const figure = untrusted ? "Not trusted" : troubles.length ? "Check it" : "Healthy";
      const details = [
        reading.reason ? "" : `Reads ${fixed(reading.value, 2)}`,
        calibration ? electrode(calibration) : "",
      ];
      fill(name, {
        tone,
        figure,
        detail: details.filter(Boolean).join(" · "),
        troubles,
        age: age(calibration, status.emulated),
      });
    } else {
      fill(name, { tone, figure: reading.reason ? "–" : SENSORS[name][1](reading.value), troubles });
    }
  }
}
