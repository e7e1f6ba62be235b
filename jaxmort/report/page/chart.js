// Elements and charts. Text enters the page only as text nodes, never as markup.

const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9"];
const INK = "#333";

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const child of children.flat()) element.append(child);
  return element;
}

const html = (tag, attributes, ...children) =>
  filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

function extent(values) {
  const finite = values.filter(Number.isFinite);
  if (!finite.length) return [NaN, NaN];
  return [finite.reduce((a, b) => Math.min(a, b)), finite.reduce((a, b) => Math.max(a, b))];
}

function widened([low, high], share) {
  const margin = high > low ? share * (high - low) : 1;
  return [low - margin, high + margin];
}

function evenTicks([low, high]) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 7));
  const step = [1, 2, 5, 10].find((factor) => factor * power * 7 >= high - low) * power;
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

function logTicks([low, high]) {
  const ticks = [];
  for (let power = Math.floor(Math.log10(low)); 10 ** power <= high; power++) {
    for (const factor of high / low < 300 ? [1, 2, 5] : [1]) ticks.push(factor * 10 ** power);
  }
  return ticks.filter((tick) => tick >= low && tick <= high);
}

const short = (value) => String(Number(value.toPrecision(6)));

class Chart {
  constructor({ title, xName, xRange, yRange, log = false, width = 400, height = 240 }) {
    const [left, top, scale] = [56, 6, log ? Math.log : Number];
    const [w, h] = [width - left - 12, height - top - 36];
    this.bottom = h;
    this.x = (value) => (w * (value - xRange[0])) / (xRange[1] - xRange[0]);
    this.y = (value) => {
      const share = (scale(value) - scale(yRange[0])) / (scale(yRange[1]) - scale(yRange[0]));
      return h * (1 - Math.max(-5, Math.min(share, 5)));
    };
    this.area = svg("svg", { x: left, y: top, width: w, height: h });
    this.keys = html("p", { class: "legend" });
    const picture = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img" });
    const label = (x, y, anchor, words) =>
      picture.append(svg("text", { x: left + x, y: top + y, "text-anchor": anchor }, words));
    for (const tick of evenTicks(xRange)) {
      this.line([tick, tick], yRange, { stroke: "#e8e8e8" });
      label(this.x(tick), h + 15, "middle", short(tick));
    }
    for (const tick of (log ? logTicks : evenTicks)(yRange)) {
      this.line(xRange, [tick, tick], { stroke: "#e8e8e8" });
      label(-6, this.y(tick) + 4, "end", short(tick));
    }
    label(w / 2, h + 31, "middle", xName);
    filled(picture, { "aria-label": title }, [this.area]);
    this.figure = html("figure", {}, html("figcaption", {}, title), picture, this.keys);
  }

  path(xs, ys) {
    const known = (i) => i >= 0 && !Number.isNaN(this.x(xs[i]) + this.y(ys[i]));
    const place = (i) => `${this.x(xs[i]).toFixed(1)} ${this.y(ys[i]).toFixed(1)}`;
    return xs.map((_, i) => (known(i) ? (known(i - 1) ? "L" : "M") + place(i) : "")).join("");
  }

  line(xs, ys, style) {
    this.area.append(svg("path", { d: this.path(xs, ys), fill: "none", ...style }));
  }

  band(xs, lower, upper) {
    const rows = [...xs.keys()].filter((i) => !Number.isNaN(lower[i] + upper[i]));
    const back = [...rows].reverse();
    const around = [...rows.map((i) => lower[i]), ...back.map((i) => upper[i])];
    const style = { class: "band", fill: COLOURS[0], opacity: 0.22 };
    this.line([...rows, ...back].map((i) => xs[i]), around, style);
    return rows.length > 0;
  }

  dot(x, y, tip, style = {}) {
    const place = { cx: this.x(x).toFixed(1), cy: this.y(y).toFixed(1), r: 2.3, fill: INK };
    return this.area.appendChild(svg("circle", { ...place, ...style }, svg("title", {}, tip)));
  }

  key(sign, colour, name) {
    const mark = html("span", {}, sign);
    mark.style.color = colour;
    this.keys.append(html("span", {}, mark, " ", name));
  }
}
