// What each button and form sends.

import { download, get, post, signIn } from "./api.js";
import { openCalibration } from "./calibrate.js";
import { title } from "./devices.js";
import { on, open, typed } from "./forms.js";
import { openPriming } from "./prime.js";
import { $, day, fixed, toast, volume, write } from "./show.js";

const DISTURBED = {
  upset: "The feed has changed.",
  buffer: "The buffering has changed.",
  break: "The probe is broken.",
  mend: "The probe is mended.",
};
const REPORTED_DAYS = { "The last 24 hours": 1, "The last 7 days": 7, "The last 30 days": 30, "The last year": 365 };
const FIRST_OFFER = 0.25; // of a pump's top flow
const BIG_STEP = 0.5; // pH; a larger change of the setpoint may be a slip of the finger

function onDialog(id, action) {
  on($(id).firstElementChild, async (fields) => {
    await action(fields);
    $(id).close();
  });
}

function wireManual(latest) {
  const form = $("manual").firstElementChild;
  const { pump, flow, seconds } = form.elements;
  const isResting = () => latest().schedule?.dosing === false;
  const amount = () => `${volume((typed(flow) * typed(seconds)) / 60)} of ${pump.value}`;
  const total = () => {
    try {
      write($("manual-total"), `That is ${amount()}.`);
    } catch {
      write($("manual-total"), "Give a flow and a time.");
    }
  };
  const offer = () => {
    flow.value = Number((FIRST_OFFER * latest().pumps[pump.value].max_ml_min).toPrecision(2));
    total();
  };
  form.addEventListener("input", total);
  pump.addEventListener("change", offer);
  on($("open-manual"), () => {
    pump.replaceChildren(...Object.keys(latest().pumps).map((name) => new Option(title(name), name)));
    offer();
    $("manual-resting").hidden = !isResting();
    open($("manual"));
  });
  onDialog("manual", () => {
    const dose = { pump: pump.value, flow_ml_min: typed(flow), seconds: typed(seconds) };
    const question = `The schedule allows no dosing now. Is the water moving, and should ${amount()} go in?`;
    return (!isResting() || confirm(question)) && post("api/manual", dose);
  });
}

function wireTrend(trend) {
  for (const button of $("spans").children) {
    on(button, () => {
      for (const each of $("spans").children) each.ariaPressed = each === button;
      trend.span = Number(button.value);
      return trend.load();
    });
  }
  on($("download"), () => download(`api/history.csv?span=${trend.span}`, "phloop-history.csv"));
  on($("download-events"), () => download(`api/events.csv?span=${3650 * 86400}`, "phloop-events.csv"));
}

function wireReport() {
  on($("open-report"), async () => {
    const { batches } = await get("api/batches");
    const byName = new Map(batches.map((batch) => [batch.name, batch]));
    $("report").firstElementChild.elements.span.replaceChildren(
      ...[...byName.values()]
        .sort((one, other) => other.start - one.start)
        .map(({ name, start }) => new Option(`${name}, from ${day(start)}`, new URLSearchParams({ batch: name }))),
      ...Object.entries(REPORTED_DAYS).map(([label, days]) => new Option(label, `span=${86400 * days}`)),
    );
    open($("report"));
  });
  onDialog("report", ({ span, range }) =>
    download(`api/report.html?${span.value}&range=${encodeURIComponent(range.value.trim())}`, "phloop-report.html"),
  );
}

export function wireControls(latest, trend) {
  // Not through `on`: a press must go out even while an earlier one is unanswered.
  $("stop").addEventListener("click", () =>
    post("api/stop").then(
      () => toast("The pumps are switched off."),
      (error) => toast(error.message, "bad"),
    ),
  );
  on($("next"), () => ($("next").value === "calibrate" ? openCalibration() : post(`api/${$("next").value}`)));
  on($("setpoint-form"), async () => {
    const [wanted, { setpoint, setpoint_min, setpoint_max }] = [typed($("setpoint")), latest()];
    const big = Math.abs(wanted - setpoint) > BIG_STEP + 1e-9 && setpoint_min <= wanted && wanted <= setpoint_max;
    const question = `Change the setpoint from ${fixed(setpoint, 2)} to ${fixed(wanted, 2)}? That is a large step.`;
    if (big && !confirm(question)) return $("setpoint-form").reset();
    const status = await post("api/setpoint", { setpoint: wanted });
    $("setpoint").defaultValue = fixed(status.setpoint, 2);
    $("setpoint-form").reset();
    toast(`The setpoint is ${fixed(status.setpoint, 2)}.`);
  });
  // A number that was typed and never sent must not pass for the setpoint.
  $("setpoint").addEventListener("blur", () =>
    setTimeout(() => {
      if (!$("setpoint-form").contains(document.activeElement)) $("setpoint-form").reset();
    }, 3000),
  );
  on($("note-form"), async ({ text }) => {
    await post("api/note", { text: text.value });
    text.value = "";
  });
  on($("open-hold"), () => open($("hold")));
  onDialog("hold", ({ seconds }) => post("api/hold", { seconds: Number(seconds.value) }));
  onDialog("sign-in", ({ secret }) => signIn(secret.value));
  for (const button of $("emulator").querySelectorAll("button")) {
    on(button, () => post("api/emulate", { action: button.value }).then(() => toast(DISTURBED[button.value])));
  }
  for (const button of document.querySelectorAll("dialog .close")) on(button, () => button.closest("dialog").close());
  $("devices").addEventListener("click", ({ target }) => {
    if (target.matches(".calibrate")) openCalibration(target.value);
    else if (target.matches(".prime")) openPriming(target.value);
    else if (target.value && confirm(`Is the ${target.value} bottle full again?`))
      post("api/refill", { pump: target.value }).catch((error) => toast(error.message, "bad"));
  });
  on($("new-batch"), () => {
    $("refill").firstElementChild.reset();
    open($("refill"));
  });
  onDialog("refill", ({ name, pause }) => post("api/batch", { name: name.value, pause_s: Number(pause.value) }));
  on($("reload"), () => post("api/reload").then(() => toast("The rig file is in force.")));
  wireManual(latest);
  wireTrend(trend);
  wireReport();
}
