// Drives the views by station: the maps of demand and of fused groups, and a station beside its neighbours.

const unpack = (text) => new Float32Array(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
const arrays = Object.fromEntries(Object.entries(data.arrays || {}).map(([name, text]) => [name, unpack(text)]));
const stations = (data.labels || []).map((_, station) => station);
const mean = (values) => values.reduce((sum, value) => sum + value, 0) / values.length;

// Plotly reads some HTML in its labels.
const labels = stations.map((station) => data.labels[station].replace(/[&<>%]/g, (c) => `&#${c.charCodeAt(0)};`));

const VIRIDIS = ["#440154", "#3b528b", "#21918c", "#5ec962", "#fde725"];
const BLUE_TO_RED = ["#2166ac", "#f7f7f7", "#b2182b"];
const spread = (colours, low, high) => colours.map((colour, at) => [low + ((high - low) * at) / (colours.length - 1), colour]);

// `lookOf` gives a station's `colour` and `tip`.
function drawMap(id, lookOf, legend) {
  const places = stations.map((at) => ({ label: data.labels[at], lat: data.lat[at], lon: data.lon[at], ...lookOf(at) }));
  showMap(id, { places, legend });
}

const clock = data.clock || [];
const stepAt = (hour) => Math.floor((hour * clock.length) / HOURS);
const rate = (station, weekday, hour) => arrays.demand[(station * data.kinds + data.kindOfWeekday[weekday]) * clock.length + hour];
const sortedDemand = (arrays.demand || []).slice().sort();
const busiest = sortedDemand[Math.floor(0.999 * (sortedDemand.length - 1))];

function showDemand() {
  const day = element("day").value, hour = Number(element("hour").value);
  element("hour").disabled = day === "paper";
  element("hour-shown").textContent = day === "paper" ? "" : clock[hour];
  const over = (station, weekdays) => mean(weekdays.map((weekday) => rate(station, weekday, hour)));
  const ofKind = (off) => [0, 1, 2, 3, 4, 5, 6].filter((weekday) => data.weekend.includes(weekday) === off);
  const ratioOf = {
    contrast: (station) => over(station, ofKind(false)) / over(station, ofKind(true)),
    paper: (station) => rate(station, 1, stepAt(8)) / rate(station, 6, stepAt(20)),
  }[day];
  if (ratioOf) {
    const ratios = stations.map((station) => ratioOf(station) || 1);
    const widest = Math.max(0.01, ...ratios.map((ratio) => Math.abs(Math.log(ratio))).filter(Number.isFinite));
    const colours = spread(BLUE_TO_RED, -widest, widest);
    const legend = { title: "Times as many trips", colours, ticks: colours.map(([log]) => [log, Math.exp(log).toFixed(2)]) };
    const lookOf = (at) => ({ colour: colourAt(colours, Math.log(ratios[at])), tip: `${ratios[at].toFixed(2)} times as many trips` });
    return drawMap("map", lookOf, legend);
  }
  // One logarithmic scale for all hours, so that moving the slider shows the day's rise and fall.
  const rates = stations.map((station) => rate(station, Number(day), hour));
  const ticks = [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 3000];
  const colours = spread(VIRIDIS, Math.log10(busiest) - 2, Math.log10(busiest));
  const legend = { title: `Trips per ${data.step}`, colours, ticks: ticks.map((tick) => [Math.log10(tick), tick]) };
  const lookOf = (at) => ({ colour: colourAt(colours, Math.log10(rates[at])), tip: `${rates[at].toFixed(2)} trips per ${data.step}` });
  return drawMap("map", lookOf, legend);
}

function showGroups() {
  const own = Array.from(arrays.groups);
  const sizes = new Map();
  own.forEach((group) => sizes.set(group, (sizes.get(group) || 0) + 1));
  const shared = [...sizes.keys()].filter((group) => sizes.get(group) > 1);
  const hues = new Map(shared.map((group, rank) => [group, `hsl(${(210 + rank * 137) % 360},70%,48%)`]));
  drawMap("groups", (at) => ({ colour: hues.get(own[at]) || "#d5d9de", tip: `in a group of ${sizes.get(own[at])}` }));
}

const times = (data.days || []).flatMap((day) => clock.map((time) => `${day} ${time}`));
const weekOf = (name, station) =>
  Array.from(arrays[name].subarray(station * times.length, (station + 1) * times.length), (n) => (Number.isNaN(n) ? null : n));

const stepLength = (HOURS * 3.6e6) / clock.length; // in milliseconds

// A bar under each run of fused hours, with a gap between two runs.
function fusedRuns(station) {
  const x = [], y = [];
  const moment = (at, offset) => new Date(Date.parse(`${times[at].replace(" ", "T")}Z`) + offset * stepLength).toISOString().slice(0, 19);
  const groupAt = (at) => {
    const profile = station * data.profiles + data.profileOfDay[Math.floor(at / clock.length)];
    return arrays.fused[profile * clock.length + (at % clock.length)];
  };
  for (let at = 0; at < times.length; at++) {
    if (Number.isNaN(groupAt(at))) continue;
    const first = at;
    while ((at + 1) % clock.length && groupAt(at + 1) === groupAt(first)) at++;
    x.push(moment(first, -0.3), moment(at, 0.3), null);
    y.push(0, 0, null);
  }
  return { x, y, name: "fused hours", mode: "lines", line: { color: "#009e73", width: 5 }, hoverinfo: "skip" };
}

function showWeek() {
  const chosen = Number(element("station").value), shown = [chosen, ...data.neighbours[chosen]];
  const traces = shown.flatMap((station, row) => {
    const series = (name) => ({ x: times, y: weekOf(name, station), yaxis: `y${row + 1}`, name });
    const [colour, shade] = row ? ["#e69f00", "rgba(230,159,0,0.22)"] : ["#1f5fa8", "rgba(31,95,168,0.2)"];
    const lower = weekOf("lower", station), height = weekOf("upper", station).map((n, at) => (n === null ? null : n - lower[at]));
    return [
      { ...series("upper"), type: "bar", y: height, base: lower, width: stepLength, marker: { color: shade, line: { width: 0 } }, name: "interval", hovertemplate: "%{base} to %{y}" },
      { ...series("expected"), mode: "lines", line: { color: colour, width: 1.5 }, hovertemplate: "%{y:.1f}" },
      { ...series("observed"), mode: "markers", marker: { color: "#1d2733", size: narrow ? 2 : 3.5 } },
      ...(arrays.fused ? [{ ...fusedRuns(station), yaxis: `y${row + 1}` }] : []),
    ];
  });
  const annotations = shown.map((station, row) => ({
    text: (row ? "Neighbour: " : "") + labels[station], showarrow: false,
    xref: "paper", x: 0, yref: `y${row ? row + 1 : ""} domain`, y: 1, yanchor: "bottom",
  }));
  const layout = {
    template, annotations, showlegend: false, height: 70 + 140 * shown.length, barmode: "overlay", hovermode: "x unified",
    grid: { rows: shown.length, columns: 1, ygap: 0.25 }, xaxis: { ...timeAxis },
  };
  const [Counted, Expected, From, To] = ["observed", "expected", "lower", "upper"].map((name) => weekOf(name, chosen));
  showNumbers("week", data.labels[chosen], { Time: times, Counted, Expected, From, To });
  return Plotly.react("week", traces, layout, config);
}

if (element("week")) {
  const totals = stations.map((station) => mean(weekOf("expected", station)));
  addStationChart(element("station"), totals.indexOf(Math.max(...totals)), showWeek);
}
if (element("map")) {
  element("day").onchange = element("hour").oninput = showDemand;
  showDemand();
}
if (element("groups")) showGroups();
