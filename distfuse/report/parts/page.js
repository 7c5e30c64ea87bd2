// Draws the fixed figures, and keeps the tables within the screen. The other scripts use its helpers.
"use strict";

const HOURS = 24;
const element = (id) => document.getElementById(id);
const figures = JSON.parse(element("figures").textContent);
const data = JSON.parse(element("explorer").textContent);
const timeAxis = JSON.parse(element("time-axis").textContent);
const narrow = window.innerWidth < 600;
const config = {
  responsive: true, displaylogo: false, displayModeBar: narrow ? false : "hover",
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};
const axis = { showgrid: false, zeroline: false, showline: true, ticks: "outside", automargin: true };
const template = {
  layout: {
    xaxis: axis, yaxis: { ...axis, showgrid: true, gridcolor: "#eef0f3" }, margin: { l: 45, r: 10, t: 30, b: 40 },
    font: { family: "system-ui, sans-serif", size: narrow ? 11 : 13, color: "#1d2733" },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
    dragmode: narrow ? false : "zoom", // on a phone a drag must scroll the page
  },
};

// The template, with tooltips that have about three digits.
function templateFor(traces) {
  const values = traces.flatMap((trace) => trace.y || []).filter(Number.isFinite);
  const largest = values.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  const hoverformat = largest >= 100 ? ",.0f" : largest >= 10 ? ".1~f" : ".3~g";
  return { layout: { ...template.layout, yaxis: { ...template.layout.yaxis, hoverformat } } };
}

const drawn = Object.entries(figures).map(([id, { data, layout }]) => Plotly.newPlot(id, data, { template: templateFor(data), ...layout }, config));

function fitTables() {
  for (const table of document.querySelectorAll(".scroll > table")) {
    table.classList.remove("stacked");
    if (table.offsetWidth <= table.parentElement.clientWidth + 1) continue;
    const headings = Array.from(table.rows[0].cells, (cell) => cell.textContent);
    for (const cell of table.querySelectorAll("td")) cell.dataset.heading = headings[cell.cellIndex];
    table.classList.add("stacked");
  }
}

fitTables();
window.addEventListener("resize", fitTables);
document.addEventListener("toggle", fitTables, true);
