// What each pump gave on each of the last days, as bars.

import { gridLines, label, path, scale, ticks } from "./chart.js";
import { $, day } from "./show.js";

const FEWEST_DAYS = 7;

export function drawTotals(days) {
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
  const every = Math.ceil(64 / slot);
  const dates = days.flatMap(({ date }, at) =>
    at % every ? [] : label(left + slot * (at + 0.5), height - 8, "middle", day(Date.parse(`${date}T12:00`) / 1000)),
  );
  const grid = gridLines(ticks(0, (1.05 * most) / size, 4), y, left, width);
  $("totals").firstElementChild.replaceChildren(...grid, ...bars, ...dates);
  $("totals-unit").textContent = `${unit} of ${pumps.join(" and ")}`;
}
