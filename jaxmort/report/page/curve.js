// One curve's charts and tables.

const GROUPED = new Intl.NumberFormat("en");

function hazardChart({ points, lines, knots }, xRange, index) {
  const [ages, value] = [lines.get("age"), lines.get("value")];
  const [middle, hazard] = [points.get("middle"), points.get("hazard")];
  const [least, most] = extent(hazard.filter((rate) => rate > 0));
  // A curve may run off by many powers of ten where there are no deaths.
  const near = value.filter((rate) => rate > 0 && !(rate < least / 30 || rate > most * 30));
  const [low, high] = extent([least, most, ...near]);
  const yRange = low > 0 ? [low / 2.5, high * 2] : [1e-4, 1];
  const frame = { xName: "Age", xRange, yRange, log: true, width: 820, height: 400 };
  const chart = new Chart({ title: "Force of mortality", ...frame });
  if (chart.band(ages, lines.get("lower"), lines.get("upper"))) {
    chart.key("\u25a0", "#b0d0e6", index.band);
  }
  for (const knot of knots) {
    chart.line([knot, knot], yRange, { class: "knot", stroke: "#888", "stroke-dasharray": "2 3" });
  }
  if (knots.length) chart.key("\u250a", "#888", "knots");
  const causes = [...lines.keys()].filter((name) => ages.length && name.startsWith(index.cause));
  causes.forEach((name, i) => {
    const stroke = COLOURS[1 + (i % (COLOURS.length - 1))];
    chart.line(ages, lines.get(name), { class: "cause", stroke, "stroke-dasharray": "5 3" });
    chart.key("\u254d", stroke, name.slice(index.cause.length));
  });
  middle.forEach((age, i) => {
    const tip = `age ${points.get("age")[i]}: ${hazard[i] || "no deaths"}`;
    if (hazard[i] > 0) chart.dot(age, hazard[i], tip, { class: "observed" });
    if (hazard[i] === 0) {
      const d = `M${chart.x(age)} ${chart.bottom - 1}l-3.5 -7h7z`;
      chart.area.append(svg("path", { class: "zero", d, fill: INK }, svg("title", {}, tip)));
    }
  });
  if (least > 0) chart.key("\u25cf", INK, "observed");
  if (hazard.includes(0)) chart.key("\u25bc", INK, "no deaths");
  chart.line(ages, value, { class: "fitted", stroke: COLOURS[0], "stroke-width": 2 });
  if (ages.length) chart.key("\u2501", COLOURS[0], "fitted");
  return chart.figure;
}

function residualChart({ points }, xRange, index) {
  const residual = points.get("residual");
  const reach = 1.1 * Math.max(extent(residual.map(Math.abs))[1], index.counts ? 2.5 : 0.01);
  if (!reach) return [];
  const chart = new Chart({ title: index.residual, xName: "Age", xRange, yRange: [-reach, reach] });
  if (index.counts) {
    chart.band(xRange, [-1.96, -1.96], [1.96, 1.96]);
    chart.key("\u25a0", "#b0d0e6", "where 95% fall by chance");
  }
  chart.line(xRange, [0, 0], { stroke: INK });
  points.get("middle").forEach((age, i) => {
    if (Number.isNaN(age + residual[i])) return;
    chart.dot(age, residual[i], `age ${points.get("age")[i]}: ${residual[i]}`, { r: 2 });
  });
  return chart.figure;
}

function deathsChart({ life }, xRange) {
  // The last class is open, so its deaths are not those of one age.
  const [ages, deaths] = ["age", "dx"].map((name) => life.get(name).slice(0, -1));
  const most = extent(deaths)[1];
  if (!(most > 0)) return [];
  const title = "Deaths in the life table (dx)";
  const chart = new Chart({ title, xName: "Age", xRange, yRange: [0, 1.05 * most] });
  chart.line(ages, deaths, { stroke: COLOURS[0], "stroke-width": 2 });
  return chart.figure;
}

function sheet([title, head, rows]) {
  const row = (tag, cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));
  const parts = [html("caption", {}, title), html("thead", {}, row("th", head))];
  return html("table", {}, parts, html("tbody", {}, rows.map((cells) => row("td", cells))));
}

function lifeTable({ life }) {
  const ages = life.get("age");
  if (!ages.length) return [];
  const cell = (column, row) => {
    if (Number.isNaN(column[row])) return "";
    if (column === ages) return short(ages[row]) + (row === ages.length - 1 ? "+" : "");
    if (!column.significant) return GROUPED.format(column[row]);
    return column[row] >= 1000 ? short(column[row]) : column[row].toPrecision(column.digits);
  };
  const rows = ages.map((_, row) => [...life.values()].map((column) => cell(column, row)));
  const note = life.get("ex").some(Number.isNaN)
    ? "Cells are empty where the formula gives no valid hazard, or lives without end."
    : "Beyond the fitted ages the model is extrapolated, which Tx and ex include.";
  const table = sheet(["Life table", [...life.keys()], rows]);
  return html("div", { id: "life" }, table, html("p", {}, note));
}

function curveView(curve, position, index) {
  const { points, lines } = curve;
  const ages = extent([...points.get("age"), ...points.get("middle"), ...lines.get("age")]);
  const xRange = widened(ages, 0.02);
  const charts = () => [
    hazardChart(curve, xRange, index),
    html("div", { class: "pair" }, residualChart(curve, xRange, index), deathsChart(curve, xRange)),
  ];
  const heading = [
    html("h2", {}, index.labels[position]),
    html("p", { class: `banner ${index.verdicts[position]}` }, curve.reason),
  ];
  return [
    index.labels.length > 1 ? heading : [],
    Number.isNaN(ages[0]) ? [] : charts(),
    html("div", { class: "sheets" }, curve.sheets.map(sheet)),
    lifeTable(curve),
  ].flat();
}
