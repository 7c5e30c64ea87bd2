// Draws the fixed figures, and drives the views by station.
"use strict";

const HOURS = 24;
const element = (id) => document.getElementById(id);
const figures = JSON.parse(element("figures").textContent);
const data = JSON.parse(element("explorer").textContent);
const config = { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };
const template = figures.folds.layout.template;

const unpack = (text) => new Float32Array(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
const [demand, groups, observed, expected] = [data.demand, data.groups, data.observed, data.expected].map(unpack);
const stations = data.labels.map((_, station) => station);
const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

// Plotly reads some HTML in its labels.
const labels = data.labels.map((label) => label.replace(/[&<>%]/g, (c) => `&#${c.charCodeAt(0)};`));

function drawMap(id, marker, values, format) {
  const trace = {
    x: data.lon, y: data.lat, mode: "markers", text: labels, customdata: values,
    hovertemplate: `%{text}<br>${format}<extra></extra>`,
    marker: { size: stations.length > 400 ? 7 : 12, line: { width: 0.5, color: "#444" }, ...marker },
  };
  const stretch = 1 / Math.cos((mean(data.lat) * Math.PI) / 180);
  const layout = {
    template, height: 520, margin: { l: 60, r: 20, t: 20, b: 45 }, uirevision: "kept", hovermode: "closest",
    xaxis: { title: { text: "Longitude" } }, yaxis: { title: { text: "Latitude" }, scaleanchor: "x", scaleratio: stretch },
  };
  return Plotly.react(id, [trace], layout, config);
}

const rate = (station, weekday, hour) => demand[(station * data.kinds + data.kindOfWeekday[weekday]) * HOURS + hour];
const sortedDemand = demand.slice().sort();
const busiest = sortedDemand[Math.floor(0.999 * (sortedDemand.length - 1))];

function showDemand() {
  const day = element("day").value, hour = Number(element("hour").value);
  element("hour").disabled = day === "paper";
  element("hour-shown").textContent = day === "paper" ? "" : `${String(hour).padStart(2, "0")}:00`;
  const over = (station, weekdays) => mean(weekdays.map((weekday) => rate(station, weekday, hour)));
  const ratioOf = {
    contrast: (station) => over(station, [0, 1, 2, 3, 4]) / over(station, [5, 6]),
    paper: (station) => rate(station, 1, 8) / rate(station, 6, 20),
  }[day];
  if (ratioOf) {
    const ratios = stations.map((station) => ratioOf(station) || 1);
    const colours = { color: ratios.map(Math.log), colorscale: "RdBu", cmid: 0, colorbar: { title: { text: "Log ratio" } } };
    return drawMap("map", colours, ratios, "%{customdata:.2f} times as many trips");
  }
  // One logarithmic scale for all hours, so that moving the slider shows the day's rise and fall.
  const rates = stations.map((station) => rate(station, Number(day), hour));
  const ticks = [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 3000];
  const colours = {
    color: rates.map((value) => Math.log10(Math.max(value, 1e-9))), colorscale: "Viridis",
    cmin: Math.log10(busiest) - 2, cmax: Math.log10(busiest),
    colorbar: { title: { text: "Trips per hour" }, tickvals: ticks.map(Math.log10), ticktext: ticks.map(String) },
  };
  return drawMap("map", colours, rates, "%{customdata:.2f} trips per hour");
}

function showGroups() {
  const own = Array.from(groups);
  const sizes = new Map();
  own.forEach((group) => sizes.set(group, (sizes.get(group) || 0) + 1));
  const shared = [...sizes.keys()].filter((group) => sizes.get(group) > 1);
  const hues = new Map(shared.map((group, rank) => [group, `hsl(${(210 + rank * 137) % 360},70%,48%)`]));
  const colours = { color: own.map((group) => hues.get(group) || "#d5d9de") };
  return drawMap("groups", colours, own.map((group) => sizes.get(group)), "in a group of %{customdata}");
}

const times = data.days.flatMap((day) => Array.from({ length: HOURS }, (_, h) => `${day} ${String(h).padStart(2, "0")}:00`));
const weekOf = (values, station) => Array.from(values.subarray(station * times.length, (station + 1) * times.length));

function showWeek() {
  const chosen = Number(element("station").value), shown = [chosen, ...data.neighbours[chosen]];
  const traces = shown.flatMap((station, row) => {
    const counts = weekOf(observed, station), axes = { x: times, yaxis: `y${row + 1}` };
    const fitted = weekOf(expected, station).map((value, hour) => (counts[hour] < 0 ? null : value));
    return [
      { ...axes, type: "bar", name: "observed", y: counts.map((n) => (n < 0 ? null : n)), marker: { color: "#a9b1bb", line: { width: 0 } } },
      { ...axes, mode: "lines", name: "model", y: fitted, line: { color: row ? "#e69f00" : "#1f5fa8" } },
    ];
  });
  const annotations = shown.map((station, row) => ({
    text: (row ? "Neighbour: " : "") + labels[station], showarrow: false,
    xref: "paper", x: 0, yref: `y${row ? row + 1 : ""} domain`, y: 1, yanchor: "bottom",
  }));
  const layout = {
    template, annotations, showlegend: false, height: 70 + 140 * shown.length, margin: { l: 60, r: 20, t: 35, b: 35 },
    grid: { rows: shown.length, columns: 1, ygap: 0.25 }, xaxis: { tickformat: "%a %d %b" },
  };
  return Plotly.react("week", traces, layout, config);
}

const weeklyTotals = stations.map((station) => mean(weekOf(observed, station)));
data.labels.forEach((label, station) => element("station").add(new Option(label, station)));
element("station").value = weeklyTotals.indexOf(Math.max(...weeklyTotals));
element("day").onchange = element("hour").oninput = showDemand;
element("station").onchange = showWeek;

const fixed = Object.entries(figures).map(([id, figure]) => Plotly.newPlot(id, figure.data, figure.layout, config));
Promise.all([...fixed, showDemand(), showWeek(), showGroups()]).then(() => {
  element("map").on("plotly_click", (event) => {
    element("station").value = event.points[0].pointIndex;
    showWeek();
  });
  document.body.dataset.drawn = "yes";
});
