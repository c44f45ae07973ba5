// The log, and what can be asked of it. An event is known by its index.

const data = JSON.parse(document.getElementById('data').textContent);

const events = data.events.map(([lane, track, time, line, text, causes]) => (
  { lane, track, time, line, text, causes, effects: [] }
));
events.forEach((event, index) => event.causes.forEach((cause) => events[cause].effects.push(index)));

const lanes = data.lanes.map(({ title, role }) => ({ title, role, tracks: 0, spans: [], events: [] }));
events.forEach((event, index) => {
  const lane = lanes[event.lane];
  lane.events.push(index);
  lane.tracks = Math.max(lane.tracks, event.track);
});

// A span starts below 0 or ends at `events.length` if it reaches beyond the page.
const spans = data.spans.map(([lane, track, start, end, stay, name, kind, title, priority]) => (
  { lane, track, start, end, stay, name, kind, title, priority }
));
for (const span of spans) {
  lanes[span.lane].spans.push(span);
  lanes[span.lane].tracks = Math.max(lanes[span.lane].tracks, span.track);
}

const classes = [...new Set(spans.filter((span) => span.stay === 'crowd').map((span) => span.kind))].sort();

// How many wait in a lane's queues or mailbox: each change, and the most.
for (const lane of lanes) {
  const waits = lane.spans.filter((span) => span.stay === 'queue' || span.stay === 'mailbox');
  const changes = waits.flatMap((span) => [[span.start, 1], [span.end, -1]]).sort((a, b) => a[0] - b[0]);
  let depth = 0;
  lane.depths = changes.map(([index, change]) => [index, depth += change]);
  lane.deepest = lane.depths.reduce((most, step) => Math.max(most, step[1]), 0);
}

const violations = data.specs.flatMap((spec) => spec.violations);
const isOnPage = (index) => index >= 0 && index < events.length;
const accused = new Set(violations.flatMap((found) => found.evidence.map(([index]) => index)).filter(isOnPage));

/** The first place in `0..length` at which `isPast` holds. */
function bisect(length, isPast) {
  let [low, high] = [0, length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    if (isPast(middle)) high = middle; else low = middle + 1;
  }
  return low;
}

/** For each event, whether it is `index`, precedes it or follows it. */
function related(index) {
  const marks = new Uint8Array(events.length);
  for (const direction of ['causes', 'effects']) {
    const stack = [index];
    while (stack.length) {
      for (const next of events[stack.pop()][direction]) {
        if (!marks[next]) stack.push(next);
        marks[next] = 1;
      }
    }
  }
  marks[index] = 1;
  return marks;
}

/** Who is where just after an event: a map from lane to place to spans, in their order. */
function stateAfter(index) {
  const state = new Map();
  const present = spans.filter((span) => span.start <= index && index < span.end);
  for (const span of present.sort((a, b) => a.priority - b.priority || a.start - b.start)) {
    if (!state.has(span.lane)) state.set(span.lane, new Map());
    const [places, place] = [state.get(span.lane), `${span.stay} ${span.name}`.trim()];
    if (!places.has(place)) places.set(place, []);
    places.get(place).push(span);
  }
  return state;
}

let lowered;

/** The events that have every word of `query`. A word with `=` in it has to match a whole field. */
function search(query) {
  // Ids are shown by their first eight characters.
  const words = query.toLowerCase().split(/\s+/).filter(Boolean)
    .map((word) => word.replace(/~?[0-9a-f]{16}$/, (id) => id.slice(0, 8)))
    .map((word) => (/.=./.test(word) && !word.includes('"') ? ` ${word} ` : word));
  if (!words.length) return [];
  lowered ??= events.map((event) => `${event.text.toLowerCase()} `);
  return lowered.flatMap((text, index) => (words.every((word) => text.includes(word)) ? [index] : []));
}

/** A time, with enough figures to tell it from one that is `step` away. */
function formatTime(micros, step = 1) {
  const [size, unit] = micros >= 1e6 ? [1e6, 's'] : micros >= 1e3 ? [1e3, 'ms'] : [1, 'µs'];
  const decimals = Math.max(0, Math.ceil(Math.log10(size / step) - 1e-9));
  return micros ? `${Number((micros / size).toFixed(Math.min(decimals, 9)))} ${unit}` : '0';
}

const eventNumber = (index) => data.first + index + 1;
