// The list of curves, the trend, and the address that names the curve on show.

const byId = (id) => document.getElementById(id);
const index = JSON.parse(byId("index").textContent);
const packets = document.getElementsByClassName("packet");
const MOST_LISTED = 5000;
const MOST_DOTS = 1000;
let current;

async function show(position) {
  current = position;
  byId("curves").value = position;
  const view = byId("curve");
  try {
    const packet = packets[Math.floor(position / index.packet)].textContent;
    const curve = await unpack(packet, position % index.packet);
    if (position !== current) return;
    view.replaceChildren(...curveView(curve, position, index));
    view.dataset.position = position;
  } catch (error) {
    view.replaceChildren(`This curve cannot be shown (${error}). Try a newer browser.`);
  }
}

function addressed() {
  const position = Number(/^#curve=(\d+)$/.exec(location.hash)?.[1]);
  return position < index.labels.length ? position : undefined;
}

function visit(position) {
  history.replaceState(null, "", `#curve=${position}`);
  return show(position);
}

function list() {
  const words = (text) => text.toLowerCase().split(/[\s,]+/).filter(Boolean);
  const wanted = words(byId("search").value);
  const name = (position) => `${index.labels[position]} \u00b7 ${index.verdicts[position]}`;
  // Words match from their start, so that "male" does not find "female".
  const matches = (own) => wanted.every((word) => own.some((each) => each.startsWith(word)));
  const all = byId("order").selectedIndex ? [...index.labels.keys()] : index.order;
  const found = all.filter((position) => matches(words(name(position))));
  const listed = found.slice(0, MOST_LISTED);
  const option = (value) => html("option", { value, class: index.verdicts[value] }, name(value));
  byId("curves").replaceChildren(...listed.map(option));
  byId("curves").value = current;
  const count = (curves) => GROUPED.format(curves.length);
  const more = found.length > listed.length ? `; the first ${count(listed)} are listed` : "";
  byId("found").textContent = `${count(found)} of ${count(all)} curves${more}`;
  return listed;
}

function trendChart({ key, age, names, series, x, y }) {
  const values = y.map((value) => value ?? NaN);
  const ranges = { xRange: widened(extent(x), 0.02), yRange: widened(extent(values), 0.05) };
  const title = `Life expectancy at age ${age}: click to pick a curve`;
  const chart = new Chart({ title, xName: key, ...ranges, width: 1120, height: 260 });
  const members = names.map(() => []);
  series.forEach((number, position) => members[number].push(position));
  const colour = (n) => (names.length > COLOURS.length ? `hsl(${137.5 * n} 55% 45%)` : COLOURS[n]);
  members.forEach((positions, n) => {
    positions.sort((a, b) => x[a] - x[b]);
    chart.line(positions.map((i) => x[i]), positions.map((i) => values[i]), { stroke: colour(n) });
    if (names.length > 1 && names.length <= 40) chart.key("\u2501", colour(n), names[n]);
  });
  const drawn = [...values.keys()].filter((i) => !Number.isNaN(values[i]));
  for (const i of drawn.length <= MOST_DOTS ? drawn : []) {
    chart.dot(x[i], values[i], `${index.labels[i]}: ${values[i]}`, { fill: colour(series[i]) });
  }
  const picture = chart.area.parentNode;
  picture.addEventListener("click", (event) => {
    const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(
      picture.getScreenCTM().inverse(),
    );
    const [left, top] = ["x", "y"].map((side) => Number(chart.area.getAttribute(side)));
    const far = (i) => Math.hypot(left + chart.x(x[i]) - at.x, top + chart.y(values[i]) - at.y);
    reveal(drawn.reduce((best, i) => (far(i) < far(best) ? i : best)));
  });
  return chart.figure;
}

async function reveal(position) {
  await visit(position);
  byId("browse").scrollIntoView();
}

byId("curves").addEventListener("change", (event) => visit(Number(event.target.value)));
byId("order").addEventListener("change", list);
byId("search").addEventListener("input", () => {
  const listed = list();
  if (listed.length && !listed.includes(current)) visit(listed[0]);
});
for (const link of document.querySelectorAll("#worst a")) {
  link.addEventListener("click", () => byId("browse").scrollIntoView());
}
addEventListener("hashchange", () => show(addressed() ?? index.order[0]));
list();
if (index.trend) byId("trend").append(trendChart(index.trend));
show(addressed() ?? index.order[0]);
