// Draws the lanes. Only what is in sight is drawn, and only once for each pixel.

const GUTTER = 170;
const MARGIN = 14;
const RULER = 26;
const MAX_ARROWS = 400;

const canvas = document.getElementById('chart');
const scroller = document.getElementById('scroller');
const pen = canvas.getContext('2d');

const view = {
  axis: events.length && events.at(-1).time > events[0].time ? 'time' : 'order',
  from: 0, to: 1, width: 0, height: 0,
  arrows: true, picked: null, related: null, matches: [],
};

// From the top of a lane: the depth of its queues, its own events, and its tracks.
const rows = ['serializer', 'channel', 'actor', 'task'].flatMap((role) => (
  lanes.filter((lane) => lane.role === role && (lane.events.length || lane.spans.length))
));
let contentHeight = 0;
for (const lane of rows) {
  const isSerializer = lane.role === 'serializer';
  lane.top = contentHeight;
  lane.graph = isSerializer ? 44 : lane.deepest > 1 ? 20 : 0;
  lane.pitch = Math.min(isSerializer ? 20 : 17, (isSerializer ? 300 : 120) / lane.tracks);
  lane.height = Math.max(24, lane.graph + 15 + lane.pitch * lane.tracks);
  contentHeight += lane.height;
}

const clampIndex = (index) => Math.max(0, Math.min(events.length - 1, index));
const position = (index) => (view.axis === 'time' ? events[clampIndex(index)].time : clampIndex(index));
const plotWidth = () => view.width - GUTTER - 2 * MARGIN;
const xAt = (at) => GUTTER + MARGIN + (at - view.from) / (view.to - view.from) * plotWidth();
const atX = (x) => view.from + (x - GUTTER - MARGIN) / plotWidth() * (view.to - view.from);
const xOf = (index) => xAt(position(index));
const topOf = (lane) => RULER + lane.top - scroller.scrollTop;
const trackTop = (lane, track) => topOf(lane) + lane.graph + 11 + (track - 1) * lane.pitch;

function yOf(index) {
  const { lane: number, track } = events[index];
  const lane = lanes[number];
  if (track) return trackTop(lane, track) + lane.pitch / 2;
  return topOf(lane) + (lane.tracks || lane.graph ? lane.graph + 6 : lane.height / 2);
}

/** The number of the row at a height on the canvas, and its lane. */
const rowAt = (y) => bisect(rows.length, (row) => topOf(rows[row]) + rows[row].height > y);
const laneAt = (y) => rows[rowAt(y)];

/** Those of some events, in their order, that are between two places on the canvas. */
function between(indices, left, right) {
  const first = bisect(indices.length, (place) => xOf(indices[place]) >= left);
  return indices.slice(first, bisect(indices.length, (place) => xOf(indices[place]) > right));
}

let palette;

function readPalette() {
  const style = getComputedStyle(document.documentElement);
  const names = 'paper band rule ink quiet wait depth handle bad pick match class0 class1 class2 class3 class4';
  palette = Object.fromEntries(names.split(' ').map((name) => [name, style.getPropertyValue(`--${name}`)]));
}

const classColour = (kind) => `class${classes.indexOf(kind) % 5}`;

function label(text, x, y, room) {
  let shown = text.slice(0, Math.floor(room / 4));
  while (shown && pen.measureText(shown === text ? shown : `${shown}…`).width > room) shown = shown.slice(0, -1);
  if (shown) pen.fillText(shown === text ? shown : `${shown}…`, x, y);
}

function drawDepth(lane) {
  const bottom = topOf(lane) + lane.graph;
  const y = (depth) => bottom - depth / lane.deepest * (lane.graph - 6);
  const first = Math.max(0, bisect(lane.depths.length, (step) => xOf(lane.depths[step][0]) >= GUTTER) - 1);
  pen.beginPath();
  pen.moveTo(GUTTER, bottom);
  // Each column of pixels shows the most that waited in it.
  let [column, most, now] = [GUTTER, 0, 0];
  const finishColumn = (next) => {
    pen.lineTo(column, y(most));
    pen.lineTo(column + 1, y(most));
    pen.lineTo(column + 1, y(now));
    pen.lineTo(next, y(now));
  };
  for (const [index, depth] of lane.depths.slice(first)) {
    const x = Math.max(GUTTER, Math.round(xOf(index)));
    if (x > view.width) break;
    if (x > column) {
      finishColumn(x);
      [column, most] = [x, now];
    }
    [now, most] = [depth, Math.max(most, depth)];
  }
  finishColumn(view.width);
  pen.lineTo(view.width, bottom);
  [pen.fillStyle, pen.globalAlpha] = [palette.depth, 0.55];
  pen.fill();
  pen.globalAlpha = 1;
}

function drawSpans(lane) {
  const reached = new Map();
  const height = lane.pitch > 5 ? lane.pitch - 2 : Math.max(1, lane.pitch);
  for (const span of lane.spans) {
    const [left, right] = [Math.max(GUTTER, xOf(span.start)), Math.min(view.width, xOf(span.end))];
    if (left > view.width) break;
    if (right < GUTTER || span.stay === 'mailbox') continue;
    const top = trackTop(lane, span.track) + (lane.pitch > 5);
    const row = Math.round(top) * 2 + (span.stay === 'queue');
    if (reached.get(row) >= right) continue;
    reached.set(row, Math.max(right, left + 1));
    const colour = span.stay === 'crowd' ? classColour(span.kind) : span.stay === 'queue' ? 'wait' : 'handle';
    pen.fillStyle = palette[colour];
    pen.fillRect(left, top, Math.max(1, right - left), height);
    if (right - left > 26 && height >= 11) {
      pen.fillStyle = '#1d232b';
      label(span.title, left + 10, top + height / 2 + 0.5, right - left - 12);
    }
  }
}

/** Draws a mark for each event, but one at most for each few pixels. */
function mark(indices, spacing, draw) {
  const reached = new Map();
  for (const index of indices) {
    const [x, y] = [xOf(index), Math.round(yOf(index))];
    if (y < 0 || y > view.height || reached.get(y) > x) continue;
    reached.set(y, x + spacing);
    draw(x, y, index);
  }
}

function circle(x, y, radius) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
}

function drawArrow(cause, effect) {
  const [x0, y0, x1, y1] = [xOf(cause), yOf(cause), xOf(effect), yOf(effect)];
  // Along a row, the order is plain without one.
  if (y0 === y1 || Math.hypot(x1 - x0, y1 - y0) < 6) return;
  const angle = Math.atan2(y1 - y0, x1 - x0);
  pen.beginPath();
  pen.moveTo(x0, y0);
  pen.lineTo(x1, y1);
  for (const turn of [-0.4, 0.4]) {
    pen.moveTo(x1, y1);
    pen.lineTo(x1 - 7 * Math.cos(angle + turn), y1 - 7 * Math.sin(angle + turn));
  }
  pen.stroke();
}

/** Arrows between lanes, unless there are too many to read. */
function drawArrows(shown) {
  const arrows = [];
  for (const index of shown) {
    const { lane, causes, effects } = events[index];
    const isAway = (other) => events[other].lane !== lane;
    const isBeyond = (other) => xOf(other) > view.width || yOf(other) < RULER || yOf(other) > view.height;
    causes.filter(isAway).forEach((cause) => arrows.push([cause, index]));
    effects.filter((other) => isAway(other) && isBeyond(other)).forEach((effect) => arrows.push([index, effect]));
    if (arrows.length > MAX_ARROWS) return false;
  }
  [pen.strokeStyle, pen.globalAlpha, pen.lineWidth] = [palette.quiet, 0.3, 1];
  arrows.forEach(([cause, effect]) => drawArrow(cause, effect));
  pen.globalAlpha = 1;
  return true;
}

function drawPicked() {
  const { causes, effects } = events[view.picked];
  [pen.strokeStyle, pen.fillStyle, pen.lineWidth] = [palette.pick, palette.pick, 1.6];
  pen.globalAlpha = 0.35;
  pen.fillRect(xOf(view.picked) - 0.5, RULER, 1, view.height);
  pen.globalAlpha = 1;
  causes.slice(0, MAX_ARROWS).forEach((cause) => drawArrow(cause, view.picked));
  effects.slice(0, MAX_ARROWS).forEach((effect) => drawArrow(view.picked, effect));
  circle(xOf(view.picked), yOf(view.picked), 4);
  pen.fill();
}

/** Round numbers to put on the ruler, each with its text. */
function ticks() {
  const least = Math.max(1, (view.to - view.from) * 110 / plotWidth());
  const power = 10 ** Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map((factor) => factor * power).find((size) => size >= least);
  const shift = view.axis === 'time' ? 0 : eventNumber(0);
  const first = Math.ceil((Math.max(0, atX(GUTTER)) + shift) / step);
  const count = Math.min(50, Math.floor((atX(view.width) + shift) / step) - first + 1);
  return Array.from({ length: Math.max(0, count) }, (_, tick) => (first + tick) * step)
    .map((at) => [xAt(at - shift), view.axis === 'time' ? formatTime(at, step) : `#${at}`]);
}

function drawFrame(inSight, rulerTicks, hasArrows) {
  for (const lane of inSight) {
    const top = topOf(lane);
    pen.fillStyle = palette.band;
    pen.fillRect(0, top, GUTTER, lane.height);
    pen.fillStyle = palette.rule;
    pen.fillRect(0, Math.round(top + lane.height) - 1, view.width, 1);
    pen.fillStyle = palette.ink;
    pen.font = `${lane.role === 'serializer' ? '600 ' : ''}12px system-ui, sans-serif`;
    label(lane.title, 10, top + 12, GUTTER - 16);
    if (lane.graph) {
      [pen.fillStyle, pen.font] = [palette.quiet, '11px system-ui, sans-serif'];
      const place = lane.role === 'actor' ? 'mailbox' : 'queue';
      label(`${place} depth 0–${lane.deepest}`, 10, top + 28, GUTTER - 16);
    }
  }
  pen.fillStyle = palette.paper;
  pen.fillRect(0, 0, view.width, RULER);
  pen.fillStyle = palette.rule;
  pen.fillRect(0, RULER - 1, view.width, 1);
  pen.fillRect(GUTTER - 1, 0, 1, view.height);
  [pen.fillStyle, pen.font] = [palette.quiet, '11px system-ui, sans-serif'];
  rulerTicks.forEach(([x, text]) => pen.fillText(text, x + 3, 11));
  if (view.arrows && !hasArrows) pen.fillText('Zoom in for arrows', 10, 11);
  // Matches and violations show on the ruler, wherever their lanes are.
  for (const [indices, colour] of [[view.matches, palette.match], [[...accused], palette.bad]]) {
    pen.fillStyle = colour;
    const columns = new Set(indices.map((index) => Math.round(xOf(index))));
    columns.forEach((x) => x >= GUTTER && pen.fillRect(x - 1, RULER - 8, 3, 7));
  }
}

function draw() {
  [view.width, view.height] = [scroller.clientWidth, scroller.clientHeight];
  const ratio = window.devicePixelRatio;
  [canvas.width, canvas.height] = [view.width * ratio, view.height * ratio];
  Object.assign(canvas.style, { width: `${view.width}px`, height: `${view.height}px` });
  document.getElementById('extent').style.height = `${Math.max(0, RULER + contentHeight - view.height)}px`;
  if (!events.length || plotWidth() <= 0) return;
  pen.scale(ratio, ratio);
  [pen.textBaseline, pen.font] = ['middle', '11px system-ui, sans-serif'];

  const [inSight, rulerTicks] = [rows.slice(rowAt(RULER), rowAt(view.height) + 1), ticks()];
  pen.fillStyle = palette.rule;
  rulerTicks.forEach(([x]) => pen.fillRect(Math.round(x), RULER, 1, view.height));
  for (const lane of inSight) {
    if (lane.graph && lane.deepest) drawDepth(lane);
    drawSpans(lane);
  }

  const shown = inSight.flatMap((lane) => between(lane.events, GUTTER, view.width));
  const hasArrows = view.arrows && drawArrows(shown);
  // Where they would hide the bars, a lane's events are left out.
  const isSparse = shown.length < plotWidth() * 4;
  pen.fillStyle = palette.ink;
  mark(shown.filter((index) => isSparse || !events[index].track), 2, (x, y, index) => {
    const half = events[index].track ? Math.min(3, lanes[events[index].lane].pitch / 2) : 3;
    pen.globalAlpha = view.related && !view.related[index] ? 0.18 : 0.7;
    pen.fillRect(x - 0.75, y - half, 1.5, 2 * half);
  });
  [pen.globalAlpha, pen.fillStyle] = [1, palette.match];
  mark(between(view.matches, GUTTER, view.width), 4, (x, y) => pen.fillRect(x - 2.5, y - 2.5, 5, 5));
  [pen.strokeStyle, pen.lineWidth] = [palette.bad, 2];
  for (const index of accused) {
    circle(xOf(index), yOf(index), 7);
    pen.stroke();
  }
  if (view.picked !== null) drawPicked();
  drawFrame(inSight, rulerTicks, hasArrows);
}
