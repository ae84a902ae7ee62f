// The titration curve that the law has learned, with its uncertainty and the operating point.

import { extent, gridLines, label, line, path, scale, svg, ticks } from "./chart.js";
import { $, duration, figure, html } from "./show.js";

const REACH = 2.5; // pH either side of the setpoint; further out, free acid or base would flatten all the rest

function interpolate(xs, ys, x) {
  const after = Math.max(
    1,
    xs.findIndex((each) => each >= x),
  );
  return scale(xs[after - 1], xs[after], ys[after - 1], ys[after])(x);
}

function plot(learned, status, width, height) {
  const centre = Math.min(Math.max(status.setpoint, learned.ph[0]), learned.ph.at(-1));
  const rows = learned.ph
    .map((ph, at) => [
      ph,
      ...[learned.base_needed, learned.base_needed_low, learned.base_needed_high].map(
        (values) => 1e3 * (values ?? learned.base_needed)[at],
      ),
    ])
    .filter(([ph]) => Math.abs(ph - centre) <= REACH + 1e-6);
  const [least, most] = extent(rows.map((row) => row[1]));
  const margin = 0.2 * (most - least) || 1;
  const [from, to] = [least - margin, most + margin];
  const [low, high] = [rows[0][0], rows.at(-1)[0]];
  const [left, right, bottom] = [24, width, height - 38];
  const x = scale(from, to, left, right);
  const y = scale(low, high, bottom, 6);
  const inside = (value) => x(Math.min(Math.max(value, from), to));
  const edges = [
    ...rows.map((row) => [inside(row[2]), y(row[0])]),
    ...rows.map((row) => [inside(row[3]), y(row[0])]).reverse(),
  ];
  const parts = [
    ...gridLines(ticks(low, high, 6), y, left, right),
    ...ticks(from, to, 6).map(([value, text]) => label(x(value), bottom + 13, "middle", text)),
    label((left + right) / 2, height - 6, "middle", "mmol/L of base from the setpoint"),
    path(`${line([edges])}Z`, "area ph"),
    path(`M${left},${y(centre)}H${right}`, "target"),
    path(line([rows.map(([ph, needed]) => [x(needed), y(ph)])]), "trace ph"),
  ];
  if (status.ph !== null && !status.in_buffer && status.ph >= low && status.ph <= high) {
    const needed = 1e3 * interpolate(learned.ph, learned.base_needed, status.ph);
    parts.push(svg("circle", { cx: x(needed), cy: y(status.ph), r: 6, class: "operating-point" }));
  }
  return parts;
}

export function drawCurve(learned, status) {
  const estimates = [
    [
      learned?.load < 0 ? "Acid demand" : "Base demand",
      learned?.load,
      (load) => `${figure(6e4 * Math.abs(load))} mmol/min`,
    ],
    ["Dead time", learned?.dead_time, duration],
    ["Probe lag", learned?.probe_lag, duration],
  ].filter(([, value]) => Number.isFinite(value));
  $("estimates").replaceChildren(
    ...estimates.map(([name, value, show]) => html("div", "", html("dt", "soft", name), html("dd", "", show(value)))),
  );
  // Measured now, since the estimates take some of its room.
  const { clientWidth: width, clientHeight: height } = $("curve");
  const known = learned?.ph?.length > 1;
  const none = status.law === "pid" ? "This control law does not learn a curve." : "Nothing has been learned yet.";
  const parts = known ? plot(learned, status, width, height) : [label(width / 2, height / 2, "middle", none)];
  $("curve").firstElementChild.replaceChildren(...parts);
}
