// The replay's player. page.py gives it the flight, with its long arrays as base64 of float32.
"use strict";

const element = (id) => document.getElementById(id);
const [space, chart, play, scrub, follow] = ["space", "chart", "play", "scrub", "follow"].map(element);
const flight = JSON.parse(element("flight").textContent);
const { colours, dt, walls } = flight;
for (const [name, text] of Object.entries(flight.arrays)) {
  flight[name] = new Float32Array(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
}

const AXES = ["x", "y", "z"];
const CHUNK = 400; // Tiles in a mesh. Sensing a tile rebuilds only its own chunk.
const HIT_CHUNK = 4000; // Likewise for the hits of a lidar or camera.
const MAPPED = "hits" in flight; // Whether the vehicle had one.
const DENSE = flight.sensedAt.length > 3000; // Such a map is drawn fainter.
const ON_TOP = 0.99; // What is not quite opaque is drawn in order, so the flight lies over the tiles.
const FLAGS = [
  { column: 1, is: 1, name: "intervention", colour: "#9b59d0", size: 2 },
  { column: 2, is: 1, name: "override", colour: "#d23b3b", size: 3 },
  { column: 0, is: 0, name: "not guaranteed", colour: "#000000", size: 4 },
];
const range = (length, first = 0) => Array.from({ length }, (_, index) => first + index);
const last = flight.speeds.length - 1;
const steps = range(last + 1);
const row = (array, index, width = 3) => Array.from(array.slice(index * width, (index + 1) * width));
const flagged = (flag, step) => flight.flags[3 * step + flag.column] === flag.is;
const marked = (flag, until) => range(until + 1).filter((step) => flagged(flag, step));

/** A row at a time between two steps. */
function between(array, time, width = 3) {
  const after = row(array, Math.ceil(time), width);
  return row(array, Math.floor(time), width).map((value, i) => value + (after[i] - value) * (time % 1));
}

// Shapes, as Plotly's traces take them. Plotly drops an empty trace, so none is left empty.

const GAP = [NaN, NaN, NaN];
const points = (list) =>
  Object.fromEntries(AXES.map((name, axis) => [name, (list.length ? list : [GAP]).map((p) => p[axis])]));

function mesh(polygons) {
  const shape = { x: [], y: [], z: [], i: [], j: [], k: [] };
  for (const polygon of polygons.length ? polygons : [[walls[0], walls[0], walls[0]]]) {
    const first = shape.x.length;
    polygon.forEach(([x, y, z], n) => {
      shape.x.push(x), shape.y.push(y), shape.z.push(z);
      if (n > 1) shape.i.push(first), shape.j.push(first + n - 1), shape.k.push(first + n);
    });
  }
  return shape;
}

/** The faces or edges of a box, which is its low corner and then its high one. */
const ofBox = (parts, box) =>
  parts.map((part) => part.map((corner) => corner.map((side, axis) => box[3 * side + axis])));

const tiles = (first, stop) =>
  mesh(range(stop - first, first).flatMap((tile) => ofBox(flight.box.faces, row(flight.tiles, tile, 6))));

function outline(centre, half) {
  const box = [-1, 1].flatMap((sign) => centre.map((value, axis) => value + sign * half[axis]));
  return points(ofBox(flight.box.edges, box).flatMap((edge) => [...edge, GAP]));
}

/** The boxes of the movers that exist at a time. */
function movers(time) {
  const seconds = time * dt;
  const present = flight.movers.filter(([track]) => track[0][0] <= seconds && seconds <= track.at(-1)[0]);
  return mesh(present.flatMap(([track, size]) => {
    const next = track.findIndex(([at]) => at >= seconds);
    const [[since, ...from], [until, ...to]] = [track[Math.max(next - 1, 0)], track[next]];
    const centre = from.map((value, axis) => value + (to[axis] - value) * ((seconds - since) / (until - since) || 0));
    return ofBox(flight.box.faces, [-0.5, 0.5].flatMap((side) => centre.map((value, axis) => value + side * size[axis])));
  }));
}

function neighbours(time) {
  const all = between(flight.neighbours, time, flight.neighbours.length / (last + 1));
  return points(range(all.length / 3).map((index) => row(all, index)));
}

function drone(parts, time) {
  const centre = between(flight.positions, time);
  const turn = between(flight.attitudes, time, 9);
  const place = ([x, y, z]) =>
    centre.map((value, a) => value + flight.radius * (x * turn[a] + y * turn[3 + a] + z * turn[6 + a]));
  return mesh(parts.map(([polygon]) => polygon.map(place)));
}

function route(time) {
  const [first, stop] = flight.routeStarts.subarray(Math.ceil(time));
  return points([between(flight.plans, time), ...range(stop - first, first).map((n) => row(flight.waypoints, n))]);
}

/** The space that is known to be empty at the vehicle's height, in one of the kept slices. */
function emptySpace(slice) {
  const [first, stop] = flight.freeStarts.subarray(slice);
  const z = flight.positions[3 * slice * flight.freeStride[0] + 2];
  const rectangles = range(stop - first, first).map((index) => row(flight.free, index, 4));
  return mesh(rectangles.map(([x0, y0, x1, y1]) => [[x0, y0, z], [x1, y0, z], [x1, y1, z], [x0, y1, z]]));
}

/** How many tiles or hits have been sensed by a step. They are stored in the order of their sensing. */
function sensedBy(step) {
  const times = MAPPED ? flight.hitAt : flight.sensedAt;
  const count = times.findIndex((at) => at > step);
  return count < 0 ? times.length : count;
}

// Layers. Each has a Plotly style, a `key` for a moment, and the `shape` for that key.

function makeLayers() {
  const layers = [];
  const add = (name, style, key, shape) => {
    const showlegend = !layers.some((layer) => layer.style.name === name);
    const common = { name, legendgroup: name, showlegend, uid: `layer${layers.length}`, hoverinfo: "skip" };
    layers.push({ style: { ...common, ...style }, key, shape });
  };
  const line = (color, width) => ({ type: "scatter3d", mode: "lines", opacity: ON_TOP, line: { color, width } });
  const dots = (color, size) => ({ type: "scatter3d", mode: "markers", marker: { color, size, opacity: ON_TOP } });
  const lighting = { ambient: 0.8, diffuse: 0.4, specular: 0, fresnel: 0, facenormalsEpsilon: 0, vertexnormalsEpsilon: 0 };
  const solid = (color, opacity) => ({ type: "mesh3d", color, opacity: opacity * ON_TOP, flatshading: true, lighting });
  const byTime = (now) => now.time;
  const byStep = (now) => now.step;

  const chunks = (count, size) => range(Math.ceil(count / size)).map((index) => {
    const [first, stop] = [index * size, Math.min((index + 1) * size, count)];
    return { first, stop, split: (now) => Math.min(Math.max(now.sensed, first), stop) };
  });
  const grey = solid(colours.unseen, DENSE ? 0.04 : 0.12);
  const tileChunks = chunks(flight.sensedAt.length, CHUNK);
  if (MAPPED) {
    for (const { first, stop } of tileChunks) add("obstacles", grey, () => 0, () => tiles(first, stop));
    add("seen to be empty", solid(colours.empty, 0.6), (now) => Math.floor(now.step / flight.freeStride[0]), emptySpace);
    for (const { first, split } of chunks(flight.hitAt.length, HIT_CHUNK)) {
      add("hits", dots(colours.seen, 1), split, (at) => points(range(at - first, first).map((n) => row(flight.hits, n))));
    }
  } else {
    for (const { stop, split } of tileChunks) add("not yet sensed", grey, split, (at) => tiles(at, stop));
    for (const { first, split } of tileChunks) {
      add("sensed", solid(colours.seen, DENSE ? 0.1 : 0.3), split, (at) => tiles(first, at));
    }
  }
  if (flight.movers.length) add("movers", solid(colours.mover, 0.6), byTime, movers);
  if (flight.neighbours.length) add("other drones", dots(colours.neighbour, 3), byTime, neighbours);
  const trail = (list) => points(list.map((step) => row(flight.positions, step)));
  add("flown", line(colours.vehicle, 3), byStep, (step) => trail(range(step + 1)));
  add("plan", line("#4d9bf0", 4), byTime, route);
  add("plan", dots(colours.bound, 2), byTime, (time) => points([between(flight.plans, time)]));
  add("bound", line(colours.bound, 3), byTime, (time) =>
    outline(between(flight.plans, time), row(flight.bounds, Math.ceil(time))));
  for (const flag of FLAGS.filter((flag) => marked(flag, last).length)) {
    const count = (now) => marked(flag, now.step).length;
    add(flag.name, dots(flag.colour, flag.size), count, (n) => trail(marked(flag, last).slice(0, n)));
  }
  add("goal", dots(colours.goal, 5), () => 0, () => points([flight.goal]));
  for (const look of new Set(flight.drone.map((part) => part.slice(1).join()))) {
    const parts = flight.drone.filter((part) => part.slice(1).join() === look);
    add("drone", solid(...parts[0].slice(1)), byTime, (time) => drone(parts, time));
  }
  return layers;
}

// The 3-D view. Plotly's camera measures from the middle of the axes, in units of `metres`.

const extent = range(3).map((axis) => {
  const flown = steps.map((step) => flight.positions[3 * step + axis]);
  return [flown.reduce((a, b) => Math.min(a, b), walls[0][axis]), flown.reduce((a, b) => Math.max(a, b), walls[1][axis])];
});
const sizes = extent.map(([low, high]) => high - low);
const metres = Math.min(Math.max(...sizes) / 2, 40);
const vector = (values) => Object.fromEntries(AXES.map((name, axis) => [name, values[axis]]));
const inScene = (point) => point.map((value, axis) => (value - extent[axis][0] - sizes[axis] / 2) / metres);
const layers = makeLayers();
const CONFIG = { displayModeBar: false, responsive: true };
const LEGEND = { orientation: "h", x: 0.5, xanchor: "center", y: 1, yanchor: "bottom", itemsizing: "constant", tracegroupgap: 0 };

function overview() {
  const distance = (Math.hypot(...sizes) / metres) * Math.max(1.15 + (0.25 * sizes[2]) / Math.max(...sizes), (1.6 * space.clientHeight) / space.clientWidth);
  const eye = [-0.45, -0.7, 0.55].map((value) => value * distance);
  return { eye: vector(eye), center: vector([0, 0, -0.04 * distance]), up: vector([0, 0, 1]) };
}

function drawSpace(now) {
  const scene = { aspectmode: "manual", aspectratio: vector(sizes.map((size) => size / metres)) };
  Object.assign(scene, { camera: overview(), dragmode: "turntable", hovermode: false });
  AXES.forEach((name, axis) => {
    const floor = { showbackground: name === "z", backgroundcolor: "#eef2ec" };
    const grid = { nticks: Math.round(2 + (7 * sizes[axis]) / Math.max(...sizes)), gridcolor: "#d9dee5", zeroline: false };
    scene[`${name}axis`] = { title: { text: `${name} (m)` }, range: extent[axis], ...grid, ...floor };
  });
  const traces = layers.map((layer) => ({ ...layer.style, ...layer.shape((layer.shown = layer.key(now))) }));
  return Plotly.newPlot(space, traces, { scene, legend: LEGEND, margin: { l: 0, r: 0, t: 36, b: 0 } }, CONFIG);
}

// Plotly's public calls rebuild every mesh and interrupt a drag, so these two go to its scene.

const liveScene = () => space._fullLayout.scene._scene;

function redraw(index, shape) {
  Object.assign(space.data[index], shape); // For when Plotly redraws by itself.
  liveScene().traces[space.data[index].uid]?.update(Object.assign(space._fullData[index], shape));
}

function look(camera) {
  liveScene().camera.lookAt(...["eye", "center", "up"].map((part) => AXES.map((name) => camera[part][name])));
  space.layout.scene.camera = camera;
}

/** Centre the camera on the drone, from `offset` or else from where the user has put it. */
function chase(offset) {
  const { eye, center, up } = liveScene().getCamera();
  const centre = inScene(between(flight.positions, time));
  offset ??= AXES.map((name) => eye[name] - center[name]);
  look({ eye: vector(centre.map((value, axis) => value + offset[axis])), center: vector(centre), up });
}

function behind() {
  const [x, y] = row(flight.positions, 0);
  const heading = Math.atan2(flight.goal[1] - y, flight.goal[0] - x) + 0.4;
  const distance = Math.max(3, 14 * flight.radius) / metres;
  return [-Math.cos(heading), -Math.sin(heading), 0.45].map((value) => value * distance);
}

// The chart: a panel for each axis, over a strip of the shield's doings.

function drawChart() {
  const x = steps.map((step) => step * dt);
  const layout = {
    xaxis: { title: { text: "time (s)" }, range: [0, Math.max(last, 1) * dt], anchor: "y4", zeroline: false },
    yaxis4: { domain: [0, 0.1], range: [-0.6, 2.6], visible: false, fixedrange: true },
    shapes: [{ type: "line", x0: 0, x1: 0, yref: "paper", y0: 0, y1: 1, line: { color: "#59636e", width: 1 } }],
    legend: LEGEND,
    hovermode: "x",
    margin: { l: 60, r: 20, t: 60, b: 45 },
  };
  const traces = AXES.flatMap((name, axis) => {
    const id = axis ? axis + 1 : "";
    const domain = [0.74 - 0.3 * axis, 1 - 0.3 * axis];
    layout[`yaxis${id}`] = { title: { text: `${name} error (m)` }, domain, rangemode: "tozero", fixedrange: true };
    const curves = [[`${flight.kind} bound`, flight.bounds, colours.bound], ["tracking error", flight.errors, colours.vehicle]];
    return curves.map(([label, values, color]) => ({
      x, y: steps.map((step) => values[3 * step + axis]), yaxis: `y${id}`, yhoverformat: ".3f",
      name: label, legendgroup: label, showlegend: !axis, mode: "lines", line: { color, width: 1.5, shape: "vh" },
    }));
  });
  FLAGS.forEach((flag, level) => {
    const times = marked(flag, last).map((step) => step * dt);
    const marker = { symbol: "line-ns-open", color: flag.colour, size: 6 };
    traces.push({ x: times, y: times.map(() => level), yaxis: "y4", name: flag.name, mode: "markers", marker, hoverinfo: "x" });
  });
  return Plotly.newPlot(chart, traces, layout, CONFIG);
}

// Playing. `time` counts steps, and may lie between two.

let time = 0;
let frame = null;
let charted = null;

const moment = () => ({ time, step: Math.floor(time), sensed: sensedBy(time) });

function describe({ step, sensed }) {
  const bounds = row(flight.bounds, step);
  const share = Math.max(...row(flight.errors, step).map((error, axis) => error / bounds[axis]));
  const [count, kept, all] = [sensed, flight.sensedAt.length, flight.allTiles].map((n) => n.toLocaleString("en"));
  const counts = FLAGS.map((flag) => `${flag.name} ${marked(flag, step).length}${flagged(flag, step) ? " (now)" : ""}`);
  const readings = [
    `${(step * dt).toFixed(1)} of ${(last * dt).toFixed(1)} s`,
    `${flight.speeds[step].toFixed(1)} m/s`,
    `error ${(100 * share).toFixed(0)}% of the ${flight.kind} bound`,
    (MAPPED ? `${count} hits drawn` : `${count} of ${kept} tiles sensed`) +
      (kept === all ? "" : ` (the nearest of ${all}${MAPPED ? " tiles" : ""} are drawn)`),
  ];
  return `${readings.join(" · ")}\nSteps so far: ${counts.join(" · ")}`;
}

function show(when) {
  time = Math.min(Math.max(when, 0), last);
  const now = moment();
  if (liveScene().glplot) { // Without WebGL, Plotly says so in the view's place.
    layers.forEach((layer, index) => {
      const key = layer.key(now);
      if (key !== layer.shown) redraw(index, layer.shape((layer.shown = key)));
    });
    if (follow.checked) chase();
  }
  if (charted === now.step) return;
  scrub.value = charted = now.step;
  element("status").textContent = describe(now);
  Plotly.relayout(chart, { "shapes[0].x0": now.step * dt, "shapes[0].x1": now.step * dt });
}

function pause() {
  cancelAnimationFrame(frame);
  frame = null;
  play.textContent = "Play";
}

function resume() {
  let before = null;
  const tick = (clock) => {
    show(time + (((clock - (before ?? clock)) / 1000) * element("rate").value) / dt);
    before = clock;
    if (time < last) frame = requestAnimationFrame(tick);
    else pause();
  };
  if (time >= last) time = 0;
  play.textContent = "Pause";
  frame = requestAnimationFrame(tick);
}

Promise.all([drawSpace(moment()), drawChart()]).then(() => {
  scrub.max = last;
  scrub.oninput = () => show(Number(scrub.value));
  play.onclick = () => (frame === null ? resume() : pause());
  follow.onchange = () => (follow.checked ? chase(behind()) : look(overview()));
  chart.on("plotly_click", (click) => show(Math.round(click.points[0].x / dt)));
  play.disabled = scrub.disabled = false;
  follow.disabled = !liveScene().glplot;
  show(0);
});
