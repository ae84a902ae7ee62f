// Putting things on the page. Strings only ever become text nodes, never markup.

export const $ = (id) => document.getElementById(id);

export function html(tag, className, ...children) {
  const node = Object.assign(document.createElement(tag), { className });
  node.append(...children);
  return node;
}

// Only on a change, so that a selection survives and a screen reader does not repeat itself.
export function write(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

export function writeList(node, lines) {
  if (node.textContent !== lines.join("")) node.replaceChildren(...lines.map((text) => html("li", "", text)));
}

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const fixed = (value, digits) => (Number.isFinite(value) ? value.toFixed(digits) : "–");
export const figure = (value) => (value === 0 ? "0" : Math.abs(value) >= 100 ? value.toFixed(0) : value.toPrecision(3));
export const volume = (ml) => (ml >= 1000 ? `${figure(ml / 1000)} L` : `${figure(ml)} mL`);
export const flow = (mlPerMin) => `${volume(mlPerMin)}/min`;

export function duration(seconds) {
  const [unit, size] = [
    ["days", 86400],
    ["h", 3600],
    ["min", 60],
  ].find(([, each]) => seconds >= 2 * each) ?? ["s", 1];
  return `${seconds < 10 ? Number(seconds.toFixed(1)) : Math.round(seconds / size)} ${unit}`;
}

const format = (options) => {
  const formatter = new Intl.DateTimeFormat(undefined, { hourCycle: "h23", ...options });
  return (seconds) => formatter.format(1000 * seconds);
};
export const day = format({ day: "numeric", month: "short" });
export const minute = format({ hour: "2-digit", minute: "2-digit" });
export const second = format({ hour: "2-digit", minute: "2-digit", second: "2-digit" });
export const moment = (time, now) => (day(time) === day(now) ? second(time) : `${day(time)} ${minute(time)}`);

let toastTimer;

export function toast(text, tone = "") {
  Object.assign($("toast"), { textContent: capital(text), className: tone, hidden: false });
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => ($("toast").hidden = true), tone ? 8000 : 3500);
}
