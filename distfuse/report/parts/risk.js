// Drives the map of the risk, and the chart of a station's bicycles. It follows stations.js, and uses its helpers.

const rowOf = (name, station) => {
  const width = arrays[name].length / stations.length;
  return Array.from(arrays[name].subarray(station * width, (station + 1) * width), (n) => (Number.isNaN(n) ? null : n));
};

function showRisk() {
  const step = Number(element("risk-hour").value);
  element("risk-hour-shown").textContent = data.risk.hours[step];
  const lookOf = (station) => {
    const [empty, full, emptyThen, fullThen] = ["empty_by", "full_by", "empty", "full"].map((name) => rowOf(name, station)[step]);
    if (empty === null) return { tip: "No recent report, or not in service" };
    const byThen = `By then: empty ${percent(empty)}, full ${percent(full)}`;
    return { colour: riskColour(empty, full), tip: `${byThen}\nAt that moment: empty ${percent(emptyThen)}, full ${percent(fullThen)}` };
  };
  drawMap("risk", lookOf, RISK_LEGEND);
}

function showBikesAsNumbers(station) {
  const ahead = (name) => rowOf(name, station).slice(1); // the first is the last report
  const chances = (name) => rowOf(name, station).map((chance) => (chance === null ? null : percent(chance)));
  showNumbers("bikes", data.labels[station], {
    Time: data.risk.hours,
    Bicycles: ahead("bikes"),
    From: ahead("bikes_lower"),
    To: ahead("bikes_upper"),
    "Empty by then": chances("empty_by"),
    "Full by then": chances("full_by"),
  });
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
  showBikesAsNumbers(station);
  return Plotly.react("bikes", traces, layout, config);
}

if (element("bikes")) addStationChart(element("bikes-station"), data.risk.first, showBikes);
if (element("risk")) {
  element("risk-hour").max = data.risk.hours.length - 1;
  element("risk-hour").value = data.risk.soon;
  element("risk-hour").oninput = showRisk;
  showRisk();
}
