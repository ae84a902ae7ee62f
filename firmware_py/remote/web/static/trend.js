// pH over time, with doses below it and events across it. Stored history is extended with each live status.

import { get } from "./api.js";
import { band, extent, gridLines, label, line, path, scale, svg, ticks } from "./chart.js";
import { $, day, figure, fixed, html, minute, moment, second } from "./show.js";

const POINTS = 600;
const SHORTEST = 300; // seconds
const LIVE_ROWS = 1200;
const TIME_STEPS = [10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 10800, 21600, 43200, 86400, 172800, 432000, 864000];
const LEAST_RANGE = 0.6; // pH, so that noise looks as small as it is
const [LEFT, TOP, DOSES, AXIS] = [38, 12, 0.2, 22];

export class Trend {
  span = SHORTEST;
  events = [];
  #stored = [];
  #live = [];
  #status = null;
  #pointer = null;

  constructor() {
    for (const kind of ["pointerdown", "pointermove", "pointerleave"]) {
      $("trend").addEventListener(kind, (event) => {
        this.#pointer = kind === "pointerleave" ? null : event.clientX - $("trend").getBoundingClientRect().left;
        this.draw();
      });
    }
  }

  async load() {
    const span = this.span;
    const columns = await get(`api/trend?span=${span}&points=${POINTS}`, 30000);
    if (span !== this.span) return;
    const row = (at) => Object.fromEntries(Object.entries(columns).map(([name, values]) => [name, values[at]]));
    this.#stored = columns.time.map((_, at) => row(at));
    this.draw();
    $("trend").dataset.span = span;
  }

  extend(status) {
    const { setpoint, base_ml_min, acid_ml_min } = status;
    const ph = status.in_buffer ? null : status.ph;
    const time = status.time - status.tick_age_s;
    this.#live = this.#live.filter((row) => row.time < time - status.period_s / 2).slice(-LIVE_ROWS);
    this.#live.push({ time, ph, ph_min: ph, ph_max: ph, setpoint, base_ml_min, acid_ml_min });
    this.#status = status;
    this.draw();
  }

  // Runs of rows with a value. Nothing is drawn across a time for which there is no record.
  #runs(rows, key) {
    const gap = Math.max((3 * this.span) / POINTS, 3 * this.#status.period_s, 8);
    const runs = [];
    rows.forEach((row, at) => {
      const before = rows[at - 1];
      if (row[key] === null) return;
      if (!before || before[key] === null || row.time - before.time > gap) runs.push([]);
      runs.at(-1).push(row);
    });
    return runs;
  }

  draw() {
    if (!this.#status) return;
    const { clientWidth: width, clientHeight: height } = $("trend");
    const end = this.#status.time;
    const newest = this.#stored.at(-1)?.time ?? -Infinity;
    const rows = [...this.#stored, ...this.#live.filter((row) => row.time > newest)].filter(
      (row) => row.time >= end - this.span && row.time <= end,
    );
    // A run that has just begun fills the chart, rather than its last few pixels.
    const start = this.span === SHORTEST ? Math.min(rows[0]?.time ?? end, end - 60) : end - this.span;
    const x = scale(start, end, LEFT, width - 6);
    const [floor, split] = [height - AXIS, (height - AXIS) * (1 - DOSES) - 30];
    const [least, most] = extent(rows.flatMap((row) => [row.ph_min, row.ph_max, row.setpoint])) ?? [6, 8];
    const margin = Math.max(0.08 * (most - least), (LEAST_RANGE - (most - least)) / 2);
    const y = scale(least - margin, most + margin, split, TOP);
    const points = (key, place) => this.#runs(rows, key).map((run) => run.map((row) => [x(row.time), ...place(row)]));
    const shown = this.events.filter((event) => event.time >= start && event.time <= end && event.kind !== "blocked");
    const picked = this.#pointer === null ? null : nearest(rows, (row) => x(row.time) - this.#pointer);
    const marked = picked ?? rows.at(-1);
    $("trend").firstElementChild.replaceChildren(
      ...gridLines(ticks(least - margin, most + margin, 8), y, LEFT, width),
      ...timeLabels(start, end, x, width, height - 6),
      ...shown.map((event) => path(`M${x(event.time)},${floor}V${TOP}l-3,-6h6l-3,6`, `event ${eventTone(event)}`)),
      ...this.#doses(rows, points, split + 30, floor, width),
      path(line(points("setpoint", (row) => [y(row.setpoint)])), "target"),
      path(band(points("ph", (row) => [y(row.ph_min), y(row.ph_max)])), "range ph"),
      path(line(points("ph", (row) => [y(row.ph)])), "trace ph"),
      ...(picked ? [path(`M${x(picked.time)},${TOP}V${floor}`, "target")] : []),
      ...(marked?.ph ? [svg("circle", { cx: x(marked.time), cy: y(marked.ph), r: 5, class: "ph" })] : []),
      ...this.#caption(shown, x, width),
    );
    this.#readOut(picked);
  }

  #pumps() {
    return ["base", "acid"].filter((name) => name in this.#status.pumps);
  }

  #doses(rows, points, top, floor, width) {
    const most = 1.05 * Math.max(0, ...rows.flatMap((row) => [row.base_ml_min, row.acid_ml_min])) || 1;
    const y = scale(0, most, floor, top);
    return [
      ...gridLines(ticks(0, most, 3), y, LEFT, width),
      label(LEFT, top - 11, "start", "Dose, mL/min"),
      ...this.#pumps()
        .filter((name) => rows.some((row) => row[`${name}_ml_min`]))
        .flatMap((name) => {
          const runs = points(`${name}_ml_min`, (row) => [y(row[`${name}_ml_min`]), floor]);
          return [path(band(runs), `area ${name}`), path(line(runs), name)];
        }),
    ];
  }

  #caption(events, x, width) {
    const event = this.#pointer === null ? null : nearest(events, (each) => x(each.time) - this.#pointer);
    if (!event || Math.abs(x(event.time) - this.#pointer) > 8) return [];
    const side = x(event.time) > width / 2 ? -1 : 1;
    const text = event.text.slice(0, width / 14);
    return [
      label(x(event.time) + 8 * side, TOP - 4, side < 0 ? "end" : "start", text === event.text ? text : `${text}…`),
    ];
  }

  // The legend, with the values under the pointer if there is one.
  #readOut(row) {
    const entry = (mark, name, value) => html("span", "", html("span", mark), row ? `${name} ${value}` : name);
    const range = row?.ph_max - row?.ph_min >= 0.05 ? ` (${fixed(row.ph_min, 2)} to ${fixed(row.ph_max, 2)})` : "";
    $("readout").replaceChildren(
      ...(row ? [html("span", "", moment(row.time, this.#status.time))] : []),
      entry("dot ph", "pH", fixed(row?.ph, 2) + range),
      entry("dash", "setpoint", fixed(row?.setpoint, 2)),
      ...this.#pumps().map((name) => entry(`dot ${name}`, name, figure(row?.[`${name}_ml_min`] ?? 0))),
    );
  }
}

export const eventTone = (event) =>
  ["fault", "alarm"].includes(event.kind) ? "bad" : event.kind === "refused" ? "warn" : "";

const nearest = (items, offset) =>
  items.reduce((best, item) => (best && Math.abs(offset(best)) <= Math.abs(offset(item)) ? best : item), null);

function timeLabels(start, end, x, width, y) {
  const step = TIME_STEPS.find((each) => (end - start) / each <= width / (each < 60 ? 110 : 56)) ?? TIME_STEPS.at(-1);
  const zone = 60 * new Date(1000 * end).getTimezoneOffset();
  const labels = [];
  for (let local = Math.ceil((start - zone) / step) * step; local + zone <= end; local += step) {
    const time = local + zone;
    // At noon, the date is right even if the clocks have changed since.
    const text = step < 60 ? second(time) : local % 86400 ? minute(time) : day(time + 43200);
    if (x(time) < width - 20) labels.push(label(x(time), y, "middle", text));
  }
  return labels;
}
