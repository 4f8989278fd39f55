/** Draws how logweir compares with rsyslog, as an SVG with a row for each workload and a panel for each figure. */

const [LABEL_WIDTH, PANEL_WIDTH, PANEL_GAP, BAR_WIDTH] = [84, 250, 16, 160];
const [TOP, ROW_HEIGHT, BAR_HEIGHT] = [64, 32, 11];
const COLORS = { logweir: "#0969da", rsyslog: "#afb8c1" };

const rounded = (value) => value.toLocaleString("en", { maximumSignificantDigits: 3 });
const PANELS = [
  { unit: "msg/s", title: "Messages a second (more is better)", text: (value) => `${rounded(value / 1000)}k` },
  { unit: "us cpu/msg", title: "CPU a message (less is better)", text: (value) => `${rounded(value)} µs` },
  { unit: "peak MiB", title: "Peak memory (less is better)", text: (value) => `${Math.round(value)} MiB` },
];

const label = (x, y, text, style = "") => `<text x="${x}" y="${y}"${style && ` ${style}`}>${text}</text>`;
const bar = (x, y, width, who) =>
  `<rect x="${x}" y="${y}" width="${width.toFixed(1)}" height="${BAR_HEIGHT}" fill="${COLORS[who]}"/>`;
const panelLeft = (index) => LABEL_WIDTH + index * (PANEL_WIDTH + PANEL_GAP);

/** Workloads differ a hundredfold, so each pair of bars has a scale of its own. */
function pairOf(row, { unit, text }, left, top) {
  const most = Math.max(row.logweir[unit], row.rsyslog[unit]);
  return Object.keys(COLORS).flatMap((who, index) => {
    const [y, width] = [top + index * (BAR_HEIGHT + 1), (row[who][unit] / most) * BAR_WIDTH];
    return [
      bar(left, y, width, who),
      label(Math.round(left + width + 5), y + 10, text(row[who][unit]), 'font-size="11"'),
    ];
  });
}

/** Each result is { name, logweir, rsyslog }, with the figures by their units. Those that lack one are left out. */
export function drawChart(results, { peerVersion }) {
  const rows = results.filter((row) => PANELS.every(({ unit }) => row.logweir?.[unit] && row.rsyslog?.[unit]));
  const [width, height] = [panelLeft(PANELS.length) - PANEL_GAP, TOP + rows.length * ROW_HEIGHT];
  const legend = ["logweir", `rsyslog ${peerVersion}`].flatMap((name, index) => {
    const left = LABEL_WIDTH + index * 90;
    return [bar(left, 12, BAR_HEIGHT, Object.keys(COLORS)[index]), label(left + 16, 22, name)];
  });
  const body = rows.flatMap((row, index) => {
    const top = TOP + index * ROW_HEIGHT;
    return [label(10, top + 16, row.name), ...PANELS.flatMap((panel, at) => pairOf(row, panel, panelLeft(at), top))];
  });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${width} ${height}" width="${width}" font-family="sans-serif" font-size="13" fill="#1f2328">`,
    `<title>logweir beside rsyslog ${peerVersion}</title>`,
    `<rect width="${width}" height="${height}" fill="#fff"/>`,
    ...legend,
    ...PANELS.map(({ title }, index) => label(panelLeft(index), 50, title, 'font-weight="bold" font-size="12"')),
    ...body,
    "</svg>\n",
  ].join("\n");
}
