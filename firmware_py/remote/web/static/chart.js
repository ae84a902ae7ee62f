// What both charts are made of: scales, round ticks and SVG paths.

export function svg(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const path = (d, kind) => svg("path", { d, class: kind });
export const label = (x, y, anchor, text) => svg("text", { x, y, "text-anchor": anchor }, text);
export const scale = (low, high, from, to) => (value) => from + ((value - low) / (high - low)) * (to - from);

export function extent(values) {
  const finite = values.filter(Number.isFinite);
  return finite.length ? [Math.min(...finite), Math.max(...finite)] : null;
}

// At most `most` + 1 round values from low to high, each with its text.
export function ticks(low, high, most) {
  const power = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = power * [1, 2, 5, 10].find((factor) => (high - low) / (power * factor) <= most);
  const digits = Math.max(0, -Math.floor(Math.log10(step) + 1e-9));
  const found = [];
  for (let count = Math.ceil(low / step); count * step <= high; count++) {
    found.push([count * step, (count * step + 0).toFixed(digits).replace("-", "−")]);
  }
  return found;
}

export function gridLines(marks, y, left, right) {
  return marks.flatMap(([value, text]) => [
    path(`M${left},${y(value)}H${right}`, "grid"),
    label(left - 8, y(value), "end", text),
  ]);
}

const joined = (points) => points.map(([x, y]) => `${x.toFixed(1)},${y.toFixed(1)}`).join("L");

// Each run is a list of [x, y], and is drawn apart from the others. "h0" shows a run of one point.
export const line = (runs) => runs.map((run) => `M${joined(run)}h0`).join("");

// Each run is a list of [x, one edge, the other edge].
export const band = (runs) =>
  runs.map((run) => `M${joined([...run, ...run.map(([x, , other]) => [x, other]).reverse()])}Z`).join("");
