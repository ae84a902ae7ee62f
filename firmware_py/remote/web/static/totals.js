// What each pump gave on each of the last days, as bars.

import { gridLines, label, path, scale, ticks } from "./chart.js";
import { $, day } from "./show.js";

const [FEWEST_DAYS, MOST_DAYS] = [7, 30];
const DAY = 86400e3; // ms
const HALF_LABEL = 24; // px

// Up to the latest, with no day left out: one on which the controller did not run has no entry.
function everyDay(entries) {
  const [first, last] = [entries[0], entries.at(-1)].map((each) => Date.parse(each?.date));
  const length = Math.min((last - first) / DAY + 1, MOST_DAYS) || 0;
  const dates = Array.from({ length }, (_, at) => new Date(last - (length - 1 - at) * DAY).toISOString().slice(0, 10));
  return dates.map((date) => entries.find((each) => each.date === date) ?? { date });
}

export function drawTotals(entries) {
  const days = everyDay(entries);
  const { width, height } = $("totals").getBoundingClientRect();
  const pumps = ["base", "acid"].filter((pump) => days.some((each) => `${pump}_ml` in each));
  const most = Math.max(...days.flatMap((each) => pumps.map((pump) => each[`${pump}_ml`] ?? 0)), 1);
  const [unit, size] = most >= 2000 ? ["L", 1000] : ["mL", 1];
  const [left, bottom] = [36, height - 22];
  const slot = (width - left) / Math.max(days.length, FEWEST_DAYS);
  const bar = (0.75 * slot) / pumps.length;
  const y = scale(0, (1.05 * most) / size, bottom, 6);
  const bars = pumps.map((pump, side) => {
    const outline = (each, at) =>
      `M${left + slot * (at + 0.125) + side * bar},${bottom}V${y((each[`${pump}_ml`] ?? 0) / size)}h${bar}V${bottom}Z`;
    return path(days.map(outline).join(""), `bars ${pump}`);
  });
  const every = Math.ceil(72 / slot);
  const dates = days.flatMap(({ date }, at) => {
    const x = Math.min(left + slot * (at + 0.5), width - HALF_LABEL);
    return (days.length - 1 - at) % every ? [] : label(x, height - 8, "middle", day(Date.parse(`${date}T12:00`) / 1000));
  });
  const grid = gridLines(ticks(0, (1.05 * most) / size, 4), y, left, width);
  $("totals").firstElementChild.replaceChildren(...grid, ...bars, ...dates);
  $("totals-unit").textContent = `${unit} of ${pumps.join(" and ")}`;
}
