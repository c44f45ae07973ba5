// Zooming, picking and searching. `#event=N` in the address picks an event.

let isDrawDue = false;

function redraw() {
  if (isDrawDue) return;
  isDrawDue = true;
  requestAnimationFrame(() => {
    isDrawDue = false;
    draw();
  });
}

/** Shows `length` of the axis from `from` on, as far as there is log to show. */
function show(from, length) {
  if (!events.length) return;
  const [first, last] = [position(0), position(events.length - 1)];
  const size = Math.max(1, Math.min(Math.max(length, 4), last - first));
  view.from = Math.max(first, Math.min(from, last - size));
  view.to = view.from + size;
  redraw();
}

const fit = () => show(-Infinity, Infinity);

function zoom(factor, around) {
  const isPickedInSight = view.picked !== null && xOf(view.picked) >= GUTTER && xOf(view.picked) <= view.width;
  const pivot = around ?? (isPickedInSight ? position(view.picked) : (view.from + view.to) / 2);
  const length = Math.max(4, (view.to - view.from) * factor);
  show(pivot - (pivot - view.from) * length / (view.to - view.from), length);
}

function pick(index) {
  [view.picked, view.related] = [index, index === null ? null : related(index)];
  showEvent(index);
  showState(index);
  history.replaceState(null, '', index === null ? '#' : `#event=${eventNumber(index)}`);
  redraw();
}

/** Picks an event, and brings it into sight. */
function reveal(index) {
  const [at, length, y] = [position(index), view.to - view.from, yOf(index)];
  if (at < view.from || at > view.to) show(at - length / 2, length);
  if (y < RULER + 10 || y > view.height - 10) scroller.scrollTop += y - view.height / 2;
  pick(index);
}

/** The event nearest to a point, in the lane there. Of those at one spot it is the last. */
function eventAt(x, y) {
  const lane = x >= GUTTER && y >= RULER && laneAt(y);
  if (!lane) return null;
  const next = bisect(lane.events.length, (place) => xOf(lane.events[place]) > x);
  let [nearest, least] = [null, Infinity];
  for (const index of lane.events.slice(Math.max(0, next - 2000), next + 2000)) {
    const distance = Math.hypot(xOf(index) - x, (yOf(index) - y) * 3);
    if (distance <= least) [nearest, least] = [index, distance];
  }
  return nearest;
}

function showTip(x, y) {
  const [tip, index, lane] = [byId('tip'), eventAt(x, y), y >= RULER && laneAt(y)];
  const isOver = (span) => span.stay !== 'mailbox' && xOf(span.start) <= x && x <= xOf(span.end)
    && Math.abs(trackTop(lane, span.track) + lane.pitch / 2 - y) <= Math.max(1, lane.pitch / 2);
  let text = lane && x < GUTTER ? lane.title : '';
  if (index !== null && Math.hypot(xOf(index) - x, yOf(index) - y) < 7) {
    text = `#${eventNumber(index)} ${events[index].text}`;
  } else if (lane && !text) {
    const span = lane.spans.find(isOver);
    const length = span && events[clampIndex(span.end)].time - events[clampIndex(span.start)].time;
    if (span) text = `${span.title}: ${span.stay} ${span.name} for ${formatTime(length)}`;
  }
  [tip.textContent, tip.hidden, tip.style.left] = [text, !text, '0'];
  tip.style.left = `${Math.max(0, Math.min(x + 12, view.width - tip.offsetWidth - 4))}px`;
  tip.style.top = `${y + 16 + tip.offsetHeight > view.height ? y - 8 - tip.offsetHeight : y + 16}px`;
}

function pointOf({ clientX, clientY }) {
  const { left, top } = canvas.getBoundingClientRect();
  return [clientX - left, clientY - top];
}

let drag = null;

canvas.onpointerdown = (pointer) => {
  drag = { start: pointOf(pointer), from: view.from, top: scroller.scrollTop, hasMoved: false };
};
window.onpointermove = (pointer) => {
  const [x, y] = pointOf(pointer);
  byId('tip').hidden = true;
  if (!drag) return pointer.target === canvas && events.length && showTip(x, y);
  const [across, down] = [x - drag.start[0], y - drag.start[1]];
  drag.hasMoved ||= Math.hypot(across, down) > 4;
  if (!drag.hasMoved) return;
  scroller.scrollTop = drag.top - down;
  show(drag.from - across / plotWidth() * (view.to - view.from), view.to - view.from);
};
window.onpointerup = () => {
  if (drag && !drag.hasMoved) pick(eventAt(...drag.start));
  drag = null;
};
canvas.ondblclick = (pointer) => zoom(0.25, atX(pointOf(pointer)[0]));
scroller.addEventListener('wheel', (wheel) => {
  const unit = wheel.deltaMode ? 30 : 1;
  const across = unit * (wheel.shiftKey ? wheel.deltaX || wheel.deltaY : wheel.deltaX);
  if (wheel.ctrlKey || wheel.metaKey) {
    zoom(Math.exp(Math.max(-0.5, Math.min(0.5, unit * wheel.deltaY / 150))), atX(pointOf(wheel)[0]));
  } else if (Math.abs(across) >= Math.abs(unit * wheel.deltaY)) {
    show(view.from + across / plotWidth() * (view.to - view.from), view.to - view.from);
  } else {
    return;
  }
  wheel.preventDefault();
}, { passive: false });

function showMatches() {
  const place = view.matches.indexOf(view.picked);
  const count = `${place < 0 ? '' : `${place + 1} of `}${view.matches.length.toLocaleString('en')} found`;
  byId('matches').textContent = byId('search').value.trim() ? count : '';
}

byId('search').oninput = () => {
  view.matches = search(byId('search').value);
  showMatches();
  redraw();
};
byId('search').onkeydown = ({ key, shiftKey }) => {
  const { matches, picked } = view;
  if (key !== 'Enter' || !matches.length) return;
  const next = shiftKey ? matches.findLast((index) => index < picked) : matches.find((index) => index > (picked ?? -1));
  reveal(next ?? matches.at(shiftKey ? -1 : 0));
  showMatches();
};
byId('axis').onchange = () => {
  // The same events stay in sight.
  const first = bisect(events.length, (index) => position(index) >= view.from);
  const last = bisect(events.length, (index) => position(index) > view.to) - 1;
  view.axis = byId('axis').value;
  if (events.length) show(position(first), position(last) - position(first));
};
byId('arrows').onchange = () => {
  view.arrows = byId('arrows').checked;
  redraw();
};
byId('in').onclick = () => zoom(0.5);
byId('out').onclick = () => zoom(2);
byId('fit').onclick = fit;

const KEYS = new Map([
  ['ArrowLeft', () => reveal(clampIndex((view.picked ?? 1) - 1))],
  ['ArrowRight', () => reveal(clampIndex((view.picked ?? -1) + 1))],
  ['+', () => zoom(0.5)], ['=', () => zoom(0.5)], ['-', () => zoom(2)], ['0', fit],
  ['Escape', () => pick(null)], ['/', () => byId('search').focus()],
]);
window.onkeydown = (press) => {
  const isTyping = press.target === byId('search') || press.target === byId('axis');
  if (isTyping || press.ctrlKey || press.metaKey || press.altKey || !KEYS.has(press.key) || !events.length) return;
  press.preventDefault();
  KEYS.get(press.key)();
};

function followAddress() {
  const index = Number(/^#event=(\d+)$/.exec(location.hash)?.[1]) - eventNumber(0);
  if (isOnPage(index)) reveal(index); else showEvent(view.picked);
}

[scroller.onscroll, window.onresize, window.onhashchange] = [redraw, redraw, followAddress];
matchMedia('(prefers-color-scheme: dark)').onchange = () => {
  readPalette();
  redraw();
};

byId('axis').value = view.axis;
readPalette();
showHeader();
showVerdicts();
fit();
draw();
followAddress();
