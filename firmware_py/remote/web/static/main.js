// Polls the server, and blanks the live figures as soon as they may be out of date.

import { get } from "./api.js";
import { calibration, loadCalibration, showCalibration } from "./calibrate.js";
import { wireControls } from "./controls.js";
import { drawCurve } from "./curve.js";
import { showDevices } from "./devices.js";
import { blankNow, isBlockedBy, plain, showNow } from "./now.js";
import { $, capital, duration, html, moment, second, write } from "./show.js";
import { drawTotals } from "./totals.js";
import { Trend, eventTone } from "./trend.js";

const STALE = 3000; // ms without an answer
const LISTED_EVENTS = 60;
const NEXT_STEP =
  "Check the network and the board's power, then run “phloop status” on the board. If a pump is running, cut its power.";
const WORDED = {
  note: (text) => text,
  refused: capital,
  batch: (name) => `Batch begun: ${name}`,
  "batch-end": (name) => (name ? `Batch ended: ${name}` : "Batch ended"),
};
const trend = new Trend();
let [status, learned, days] = [null, undefined, []];
let [heard, problem, live] = [Date.now(), "", false];

function showConnection() {
  const ticking = status && status.tick_age_s <= 3 * status.period_s + 2;
  const fresh = Math.abs(Date.now() - heard) < STALE;
  const wasLive = live;
  live = Boolean(ticking && fresh && !problem);
  if (!status && fresh) return;
  document.body.classList.toggle("lost", !live);
  document.querySelector("main").inert = !live;
  $("connection").className = live ? "good" : "bad";
  write($("connection-text"), live ? "Live" : "Not live");
  $("lost").hidden = live || $("sign-in").open;
  if (live && !wasLive) [loadTrend, loadTotals, loadCalibration, loadCurve, loadEvents].forEach(refresh);
  if (live) return;
  const why = problem || (fresh ? `the control loop has not run for ${duration(status.tick_age_s)}` : "no answer");
  const last = status ? ` The last reading was at ${second(status.time)}.` : "";
  write($("lost"), `Not live: ${why}.${last} ${NEXT_STEP}`);
  blankNow(status?.name ?? "phloop");
}

function render() {
  showConnection();
  if (!live) return;
  showNow(status, Boolean(calibration.session));
  showDevices(status, calibration.devices);
  showCalibration(status);
  trend.extend(status);
  drawTotals(days);
  if (learned !== undefined) drawCurve(learned, status);
}

function showEvents(events) {
  if (JSON.stringify(events) === JSON.stringify(trend.events)) return;
  trend.events = events;
  const item = (event) => {
    const source = ["command", "refused", "note"].includes(event.kind) ? html("span", "soft", `· ${event.source}`) : "";
    const text = (WORDED[event.kind] ?? plain)(event.text);
    return html(
      "li",
      "",
      html("time", "soft", moment(event.time, status.time)),
      html("span", eventTone(event), text, " ", source),
    );
  };
  $("events").replaceChildren(...events.slice(0, LISTED_EVENTS).map(item));
}

const isOff = (state) => state && isBlockedBy(state, "off");

async function loadStatus() {
  const asked = Date.now();
  try {
    const wasOff = isOff(status);
    [status, heard, problem] = [await get("api/status"), asked, ""];
    if (wasOff && !isOff(status)) $("toast").hidden = true; // which may still say that it is off
  } catch (error) {
    problem = error.message;
  }
}

const loadCurve = async () => ({ learned } = await get("api/learned"));
const loadEvents = async () => showEvents((await get("api/events")).events);
const loadTotals = async () => (days = (await get("api/totals")).days);
const loadTrend = () => trend.load();

const loading = new Set();

// Apart from the status, what fails keeps its old picture and is tried again on its next turn.
async function refresh(load) {
  if (loading.has(load) || document.hidden || !(live || load === loadStatus)) return;
  loading.add(load);
  await load().catch(console.warn);
  loading.delete(load);
  if (load === loadStatus || load === loadCalibration) render();
}

async function refreshAll() {
  await refresh(loadStatus);
  await Promise.all([loadCalibration, loadCurve, loadEvents].map(refresh));
}

wireControls(() => status, trend);
setInterval(refresh, 500, loadStatus);
setInterval(() => calibration.session && refresh(loadCalibration), 500);
setInterval(refreshAll, 2500);
setInterval(() => [loadTrend, loadTotals].forEach(refresh), 30000);
setInterval(showConnection, 500);
document.addEventListener("commanded", refreshAll);
document.addEventListener("visibilitychange", () => (showConnection(), refreshAll()));
window.addEventListener("resize", render);
refreshAll();
