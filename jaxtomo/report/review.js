"use strict";
// The review page. Times are in seconds; a "place" counts the traces of the shown shot from the left.

const byId = id => document.getElementById(id);
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const survey = JSON.parse(byId("survey").textContent), times = survey.times;
const lastTime = times.first + times.step * (times.count - 1);
const canvas = byId("record"), pen = canvas.getContext("2d");
const MARGIN = { left: 58, top: 26, right: 12, bottom: 8 };
const COLOURS = { pick: "#d7301f", edited: "#00875a", deleted: "#777", predicted: "#1f78b4", reciprocal: "#9c27b0" };

// ---- The picks, by trace. A list is replaced and never changed, so that the history can keep the old one.

const names = [...new Set([...Object.keys(survey.columns), "valid", "edited"])];
const picks = new Map();
survey.traces.forEach((trace, row) => {
  const pick = { valid: 1, edited: 0 };
  for (const name in survey.columns) pick[name] = survey.columns[name][row];
  picks.set(trace, [...picksOf(trace), pick]);
});
const usualError = [...survey.columns.err].sort((a, b) => a - b)[survey.traces.length >> 1] ?? survey.period / 10;
const done = [], undone = [];
let savedAt, gesture = null;

function picksOf(trace) {
  return picks.get(trace) ?? [];
}

function replacePicks(trace, list) {
  if (!gesture.before.has(trace)) gesture.before.set(trace, picksOf(trace));
  picks.set(trace, list);
}

// The pick that a click means: a trace's only one, or else one within half a period.
function pickNear(trace, t) {
  const list = picksOf(trace), distance = pick => Math.abs(pick.t - t);
  if (survey.single) return list[0];
  return list.filter(pick => distance(pick) < survey.period / 2).sort((a, b) => distance(a) - distance(b))[0];
}

function movePick(trace, old, t) {
  const err = survey.single ? Math.min(old?.err ?? usualError, usualError) : old.err;
  const moved = { ...old, t: Number(t.toPrecision(6)), err, valid: 1, edited: 1 };
  replacePicks(trace, [...picksOf(trace).filter(pick => pick !== old), moved]);
  return moved;
}

// A deleted pick keeps its row, marked as not valid, so that picking again does not bring it back.
function deletePick(trace, old) {
  if (old?.valid) replacePicks(trace, picksOf(trace).map(pick => pick === old ? { ...old, valid: 0, edited: 1 } : pick));
}

function travel(from, to) {
  const step = gesture ? null : from.pop();
  if (!step) return;
  const other = step.lists;
  step.lists = new Map([...other.keys()].map(trace => [trace, picksOf(trace)]));
  other.forEach((list, trace) => picks.set(trace, list));
  to.push(step);
  if (step.shot !== shot.number) show(step.shot);
  refresh();
}

function tableText() {
  const rows = [[...survey.place_names, ...names].join(",")];
  for (const trace of [...picks.keys()].sort((a, b) => a - b)) {
    for (const pick of [...picksOf(trace)].sort((a, b) => a.t - b.t)) {
      rows.push([survey.places[trace], ...names.map(name => pick[name] ?? "nan")].join(","));
    }
  }
  return rows.join("\n") + "\n";
}

function save() {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([tableText()], { type: "text/csv" }));
  link.download = survey.table;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
  savedAt = done.at(-1);
  refresh();
}

// ---- The shown shot. Only its samples are decoded.

const LEVELS = Float32Array.from({ length: 256 }, (_, byte) => {
  const level = byte < 128 ? byte : byte - 256;
  return Math.sign(level) * Math.expm1(Math.abs(level) / 127 * Math.log1p(survey.compression)) / survey.compression;
});
let shot, view, order, wiggles = null;

function show(number) {
  shot = { number, ...JSON.parse(document.querySelectorAll("script.shot")[number].textContent) };
  const [label, , note] = survey.shots[number];
  byId("label").textContent = label;
  byId("note").textContent = note;
  for (const button of byId("shots").querySelectorAll("button")) {
    button.ariaCurrent = Number(button.value) === number;
    if (Number(button.value) === number) button.scrollIntoView({ block: "nearest" });
  }
  filterShot();
  showWhole();
}

function filterShot() {
  const bytes = atob(shot.samples), low = byId("low").valueAsNumber, high = byId("high").valueAsNumber;
  shot.traces = shot.rows.map((_, place) => {
    let trace = Float32Array.from({ length: times.count }, (_, k) => LEVELS[bytes.charCodeAt(place * times.count + k)]);
    if (low > 0) trace = lowCut(lowCut(trace, low), low);
    return high > 0 ? highCut(trace, high) : trace;
  });
  wiggles = null;
}

// It is causal, and the high cut is a Gaussian, so that neither rings before an onset.
function lowCut(trace, frequency) {
  const keep = Math.exp(-2 * Math.PI * 0.64 * frequency * times.step), out = new Float32Array(trace.length);
  for (let k = 1; k < trace.length; k++) out[k] = keep * out[k - 1] + (1 + keep) / 2 * (trace[k] - trace[k - 1]);
  return out;
}

function highCut(trace, frequency) {
  const width = Math.min(0.1325 / (frequency * times.step), trace.length / 12), reach = Math.ceil(3 * width);
  const weights = Array.from({ length: 2 * reach + 1 }, (_, k) => Math.exp(-0.5 * ((k - reach) / width) ** 2));
  const total = weights.reduce((a, b) => a + b);
  return trace.map((_, k) => weights.reduce((sum, w, j) => sum + w * trace[clamp(k + j - reach, 0, trace.length - 1)], 0) / total);
}

function listShots() {
  order = survey.shots.map((_, number) => number);
  if (byId("order").value === "doubt") order.sort((a, b) => survey.shots[b][1] - survey.shots[a][1]);
  byId("shots").replaceChildren(...order.map(number => {
    const [item, button, note] = ["li", "button", "small"].map(tag => document.createElement(tag));
    note.textContent = survey.shots[number][2];
    button.append(survey.shots[number][0], note);
    button.value = number;
    button.onclick = () => show(number);
    item.append(button);
    return item;
  }));
}

function stepShot(by) {
  if (!gesture) show(order[clamp(order.indexOf(shot.number) + by, 0, order.length - 1)]);
}

// ---- The view, and drawing.

const plotWidth = () => canvas.clientWidth - MARGIN.left - MARGIN.right;
const plotHeight = () => canvas.clientHeight - MARGIN.top - MARGIN.bottom;
const xOf = place => MARGIN.left + (place - view.left) / (view.right - view.left) * plotWidth();
const yOf = t => MARGIN.top + (t - view.top) / (view.bottom - view.top) * plotHeight();

function pointOf(event) {
  const box = canvas.getBoundingClientRect();
  return {
    place: view.left + (event.clientX - box.left - MARGIN.left) / plotWidth() * (view.right - view.left),
    t: view.top + (event.clientY - box.top - MARGIN.top) / plotHeight() * (view.bottom - view.top),
  };
}

function setView(left, right, top, bottom) {
  const fit = (from, to, least, most) => {
    const size = Math.min(to - from, most - least), start = clamp(from, least, most - size);
    return [start, start + size];
  };
  [left, right] = fit(left, right, -1, shot.rows.length);
  [top, bottom] = fit(top, bottom, times.first, lastTime);
  view = { left, right, top, bottom };
  wiggles = null;
  refresh();
}

function showWhole() {
  const known = shot.rows.flatMap(trace => [survey.expected?.[trace] ?? 0, ...picksOf(trace).map(pick => pick.t)]);
  const latest = known.reduce((a, b) => Math.max(a, b)), earliest = known.reduce((a, b) => Math.min(a, b), 0);
  const bottom = survey.single && latest > 0 ? latest + 2.5 * survey.period : lastTime;
  setView(-1, shot.rows.length, Math.max(earliest - survey.period / 2, times.first), bottom);
}

function zoom(factor, about, across = true) {
  about ??= { place: (view.left + view.right) / 2, t: (view.top + view.bottom) / 2 };
  const wide = across ? Math.max(factor, 4 / (view.right - view.left)) : 1;
  const tall = Math.max(factor, 12 * times.step / (view.bottom - view.top));
  const scale = (edge, centre, by) => centre + (edge - centre) * by;
  setView(
    scale(view.left, about.place, wide), scale(view.right, about.place, wide),
    scale(view.top, about.t, tall), scale(view.bottom, about.t, tall),
  );
}

// Wiggles are slow to draw, so they are kept as an image while picks are edited.
function drawWiggles(ratio) {
  const image = Object.assign(document.createElement("canvas"), { width: canvas.width, height: canvas.height });
  const ink = image.getContext("2d"), gain = 2 ** byId("gain").valueAsNumber, unit = xOf(1) - xOf(0);
  const first = Math.max(Math.floor((view.top - times.first) / times.step), 0);
  const last = Math.min(Math.ceil((view.bottom - times.first) / times.step), times.count - 1);
  const top = yOf(times.first), down = yOf(times.first + times.step) - top;
  ink.scale(ratio, ratio);
  Object.assign(ink, { fillStyle: "#8d949a", strokeStyle: "#22282d", lineWidth: unit > 9 ? 0.8 : 0.5 });
  shot.traces.forEach((trace, place) => {
    if (place < view.left - 1 || place > view.right + 1) return;
    const x = xOf(place), line = new Path2D(), lobes = new Path2D();
    lobes.moveTo(x, top + first * down);
    for (let k = first; k <= last; k++) {
      const swing = 0.6 * unit * clamp(gain * trace[k] / shot.sizes[place], -1, 1);
      line.lineTo(x + swing, top + k * down);
      lobes.lineTo(x + Math.max(swing, 0), top + k * down);
    }
    lobes.lineTo(x, top + last * down);
    ink.fill(lobes);
    ink.stroke(line);
  });
  return image;
}

function stroke(colour, width, points) {
  Object.assign(pen, { strokeStyle: colour, lineWidth: width });
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.stroke();
}

function tickStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return power * [1, 2, 5, 10].find(each => each * power >= least);
}

function drawAxes() {
  Object.assign(pen, { font: "12px system-ui, sans-serif", fillStyle: "#55606a", textAlign: "right", textBaseline: "middle" });
  const step = tickStep(1e3 * (view.bottom - view.top) * 45 / plotHeight());
  for (let k = Math.ceil(1e3 * view.top / step); k * step <= 1e3 * view.bottom; k++) {
    const y = yOf(k * step / 1e3);
    if (y > MARGIN.top + 4) pen.fillText(`${Number((k * step).toPrecision(6))} ms`, MARGIN.left - 5, y);
    stroke("#e6eaed", 1, [[MARGIN.left, y], [MARGIN.left + plotWidth(), y]]);
  }
  pen.fillText("Channel", MARGIN.left - 5, MARGIN.top / 2);
  pen.textAlign = "center";
  const every = Math.max(tickStep((view.right - view.left) * 30 / plotWidth()), 1);
  shot.channels.forEach((channel, place) => {
    const inside = xOf(place) > MARGIN.left + 5 && place < view.right;
    if (inside && (place + 1) % every === 0) pen.fillText(channel, xOf(place), MARGIN.top / 2);
  });
}

function drawPick(place, pick, size) {
  const x = xOf(place), y = yOf(pick.t), colour = pick.edited ? COLOURS.edited : COLOURS.pick;
  if (!pick.valid) {
    for (const side of [-size, size]) stroke(COLOURS.deleted, 1.5, [[x - side, y - size], [x + side, y + size]]);
    return;
  }
  stroke(colour, 1.5, [[x, yOf(pick.t - pick.err)], [x, yOf(pick.t + pick.err)]]);
  if (pick.pr != null && shot.rows.length > 1) {
    const left = Math.max(place - 1, 0), right = Math.min(place + 1, shot.rows.length - 1);
    const rise = pick.pr * (shot.along[right] - shot.along[left]) / (right - left);
    stroke(colour, 2, [-1.5, 1.5].map(side => [xOf(place + side), yOf(pick.t + side * rise)]));
  }
  pen.fillStyle = colour;
  pen.beginPath();
  pen.arc(x, y, survey.single ? size : 2, 0, 2 * Math.PI);
  pen.fill();
}

function draw() {
  const ratio = window.devicePixelRatio, size = clamp((xOf(1) - xOf(0)) / 4, 2, 3.5);
  const width = Math.round(canvas.clientWidth * ratio), height = Math.round(canvas.clientHeight * ratio);
  if (plotWidth() < 1 || plotHeight() < 1) return;
  if (canvas.width !== width || canvas.height !== height) wiggles = null;
  Object.assign(canvas, { width, height });
  pen.scale(ratio, ratio);
  drawAxes();
  pen.beginPath();
  pen.rect(MARGIN.left, MARGIN.top, plotWidth(), plotHeight());
  pen.clip();
  pen.drawImage(wiggles ??= drawWiggles(ratio), 0, 0, width / ratio, height / ratio);
  const predicted = shot.rows.map((trace, place) => [place, survey.expected?.[trace]]).filter(([, t]) => t != null);
  stroke(COLOURS.predicted, 1.3, predicted.map(([place, t]) => [xOf(place), yOf(t)]));
  shot.rows.forEach((trace, place) => {
    for (const other of picksOf(survey.reciprocals?.[trace]).filter(pick => pick.valid)) {
      const x = xOf(place), y = yOf(other.t), r = 2 * size;
      stroke(COLOURS.reciprocal, 1.8, [[x - r, y], [x, y - r], [x + r, y], [x, y + r], [x - r, y]]);
    }
    for (const pick of picksOf(trace)) drawPick(place, pick, size);
  });
}

function refresh() {
  let edited = 0;
  picks.forEach(list => list.forEach(pick => edited += pick.edited ? 1 : 0));
  byId("status").textContent = `Edited: ${edited}${done.at(-1) === savedAt ? "" : ", not saved"}.`;
  byId("undo").disabled = !done.length;
  byId("redo").disabled = !undone.length;
  draw();
}

function describe(point) {
  const place = Math.round(point.place), trace = shot.rows[place], ms = t => (1e3 * t).toFixed(2);
  if (trace === undefined) return "";
  const pick = pickNear(trace, point.t), expected = survey.expected?.[trace];
  return `Channel ${shot.channels[place]}, offset ${shot.offsets[place]} m, ${ms(point.t)} ms.`
    + (pick?.valid ? ` Pick ${ms(pick.t)} ± ${ms(pick.err)} ms.` : "")
    + (expected == null ? "" : ` Predicted ${ms(expected)} ms.`);
}

// ---- The pointer and the keys.

function editAt(place, t) {
  const trace = shot.rows[place];
  if (trace === undefined) return;
  if (gesture.tool === "delete") deletePick(trace, pickNear(trace, t));
  else movePick(trace, pickNear(trace, t), clamp(t, times.first, lastTime));
}

// A drag edits every trace that it crosses, however fast it is. Among several picks, it moves the one that it took.
function dragTo(point) {
  const from = gesture.point, [first, last] = [from, point].map(each => Math.round(each.place));
  if (gesture.tool === "pan") {
    const across = from.place - point.place, down = from.t - point.t;
    return setView(view.left + across, view.right + across, view.top + down, view.bottom + down);
  }
  if (gesture.tool === "move" && !survey.single) {
    if (gesture.held) gesture.held = movePick(gesture.trace, gesture.held, clamp(point.t, times.first, lastTime));
  } else {
    const sense = Math.sign(last - first);
    for (let place = first + sense; place !== last; place += sense) {
      editAt(place, from.t + (point.t - from.t) * (place - from.place) / (point.place - from.place));
    }
    editAt(last, point.t);
  }
  gesture.point = point;
  draw();
}

canvas.onpointerdown = event => {
  const point = pointOf(event), trace = shot.rows[Math.round(point.place)];
  if (gesture || point.t < view.top || point.place < view.left) return;
  let tool = document.querySelector("[name=tool]:checked").value;
  if (event.button === 2 || event.shiftKey) tool = "delete";
  if (event.button === 1 || event.altKey) tool = "pan";
  gesture = { tool, point, trace, held: pickNear(trace, point.t), before: new Map() };
  canvas.setPointerCapture(event.pointerId);
  dragTo(point);
};
canvas.onpointermove = event => {
  if (gesture) dragTo(pointOf(event));
  byId("readout").textContent = describe(pointOf(event));
};
canvas.onpointerup = canvas.onpointercancel = () => {
  if (gesture?.before.size) {
    done.push({ shot: shot.number, lists: gesture.before });
    undone.length = 0;
  }
  gesture = null;
  refresh();
};
canvas.oncontextmenu = event => event.preventDefault();
canvas.addEventListener("wheel", event => {
  event.preventDefault();
  zoom(Math.exp(clamp(event.deltaY || event.deltaX, -120, 120) / 400), pointOf(event), !event.shiftKey);
}, { passive: false });

function changeGain(by) {
  byId("gain").valueAsNumber += by;
  wiggles = null;
  draw();
}

const undo = () => travel(done, undone), redo = () => travel(undone, done);
const KEYS = {
  arrowleft: () => stepShot(-1), arrowright: () => stepShot(1), arrowup: () => stepShot(-1), arrowdown: () => stepShot(1),
  pageup: () => stepShot(-1), pagedown: () => stepShot(1),
  "+": () => changeGain(0.5), "=": () => changeGain(0.5), "-": () => changeGain(-0.5),
  0: showWhole, z: undo, y: redo, s: save,
};
document.onkeydown = event => {
  const key = event.key.toLowerCase(), action = key === "z" && event.shiftKey ? redo : KEYS[key];
  const forBrowser = event.altKey || (event.ctrlKey || event.metaKey) && !"zys".includes(key);
  if (!action || forBrowser || event.target.type === "number") return;
  event.preventDefault();
  action();
};
const BUTTONS = {
  undo, redo, save, whole: showWhole, previous: () => stepShot(-1), next: () => stepShot(1),
  "zoom-in": () => zoom(0.7), "zoom-out": () => zoom(1 / 0.7),
};
for (const id in BUTTONS) byId(id).onclick = () => BUTTONS[id]();
byId("gain").oninput = () => changeGain(0);
byId("low").oninput = byId("high").oninput = () => { filterShot(); draw(); };
byId("order").onchange = () => { listShots(); show(shot.number); };
window.onbeforeunload = event => { if (done.at(-1) !== savedAt) event.preventDefault(); };

listShots();
show(order[0]);
new ResizeObserver(draw).observe(canvas);
