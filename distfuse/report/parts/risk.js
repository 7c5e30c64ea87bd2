// Drives the map of the risk, and the chart of a station's bicycles. It follows stations.js, and uses its helpers.

const rowOf = (name, station) => {
  const width = arrays[name].length / stations.length;
  return Array.from(arrays[name].subarray(station * width, (station + 1) * width), (n) => (Number.isNaN(n) ? null : n));
};

function showRisk() {
  const step = Number(element("risk-hour").value), percent = (chance) => `${Math.round(100 * chance)}%`;
  element("risk-hour-shown").textContent = data.risk.hours[step];
  const chances = stations.map((station) => ["empty_by", "full_by", "empty", "full"].map((name) => rowOf(name, station)[step]));
  const inWords = ([empty, full, emptyThen, fullThen]) =>
    `By then: empty ${percent(empty)}, full ${percent(full)}<br>At that moment: empty ${percent(emptyThen)}, full ${percent(fullThen)}`;
  const words = chances.map((ofStation) => (ofStation[0] === null ? "No recent report, or not in service" : inWords(ofStation)));
  const marker = {
    color: chances.map(([empty, full]) => (empty >= full ? -empty : full)), cmin: -1, cmax: 1,
    colorscale: [[0, "#b2350a"], [0.3, "#f5a25d"], [0.5, "#f7f7f7"], [0.7, "#7db4dc"], [1, "#12467f"]],
    symbol: chances.map(([empty]) => (empty === null ? "x-thin" : "circle")),
    colorbar: { ...colourBar("Chance"), tickvals: [-1, -0.5, 0, 0.5, 1], ticktext: ["100% empty", "50% empty", "0%", "50% full", "100% full"] },
  };
  return drawMap("risk", marker, words, "%{customdata}");
}

function showBikes() {
  const station = Number(element("bikes-station").value), x = data.risk.times;
  const edge = { x, mode: "lines", line: { width: 0 }, showlegend: false };
  const traces = [
    { ...edge, y: rowOf("bikes_lower", station), name: "at least" },
    { ...edge, y: rowOf("bikes_upper", station), name: "at most", fill: "tonexty", fillcolor: "rgba(31,95,168,0.2)" },
    { x: data.risk.past, y: rowOf("docks_so_far", station), name: "with every dock in use", mode: "lines", line: { color: "#a9b1bb", dash: "dot" } },
    { x: data.risk.past, y: rowOf("bikes_so_far", station), name: "reported", mode: "lines", line: { color: "#1d2733" } },
    { x, y: rowOf("bikes", station), name: "expected", mode: "lines", line: { color: "#1f5fa8" }, hovertemplate: "%{y:.1f}" },
  ];
  const layout = {
    template, height: 320, hovermode: "x unified", xaxis: { tickformat: "%a %H:%M", hoverformat: "%a %d %b, %H:%M" },
    yaxis: { title: { text: "Bicycles" }, rangemode: "tozero" },
  };
  return Plotly.react("bikes", traces, layout, config);
}

if (element("bikes")) {
  data.labels.forEach((label, station) => element("bikes-station").add(new Option(label, station)));
  element("bikes-station").value = data.risk.first;
  element("bikes-station").onchange = showBikes;
  drawn.push(showBikes());
}
if (element("risk")) {
  element("risk-hour").max = data.risk.hours.length - 1;
  element("risk-hour").value = data.risk.soon;
  element("risk-hour").oninput = showRisk;
  const choose = (event) => {
    if (event.points[0].curveNumber) return;
    element("bikes-station").value = event.points[0].pointIndex;
    showBikes();
  };
  drawn.push(showRisk().then((map) => map.on("plotly_click", choose)));
}
