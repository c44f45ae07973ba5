// The text beside the chart: verdicts, the picked event, and the state after it.

const MAX_LISTED = 12;
const MAX_LANES = 40;

const byId = (id) => document.getElementById(id);

/** Strings among the children become text nodes, so nothing from the log is ever markup. */
function element(tag, className, ...children) {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...children);
  return made;
}

function link(index, text = events[index].text) {
  const button = element('button', 'link', `#${eventNumber(index)} ${text}`);
  return Object.assign(button, { title: text, disabled: !isOnPage(index), onclick: () => reveal(index) });
}

const more = (count) => (count > 0 ? [element('p', 'quiet', `and ${count} more`)] : []);

function showHeader() {
  document.title = `${data.title} · frontdesk`;
  byId('title').textContent = data.title;
  const length = events.length ? formatTime(events.at(-1).time - events[0].time, 100) : '0';
  byId('summary').textContent = `${events.length.toLocaleString('en')} events${length === '0' ? '' : ` in ${length}`}`;
  const keys = [
    ['wait', 'waiting'],
    ...classes.slice(0, 5).map((kind) => [classColour(kind), `inside: ${kind}`]),
    ['handle', 'handling'],
    ['bad', 'violation'],
  ];
  byId('legend').replaceChildren(...keys.map(([colour, text]) => {
    const swatch = element('i', '');
    swatch.style.background = `var(--${colour})`;
    return element('span', 'key', swatch, text);
  }));
}

function showVerdicts() {
  const warnings = data.warnings.map((text) => element('p', 'warning', text));
  const verdicts = data.specs.flatMap(({ name, verdict, violations: found, unlisted, notes }) => [
    element('p', '', `${name}: `, element('span', { holds: 'good', violated: 'bad' }[verdict] ?? 'quiet', verdict)),
    ...found.map(({ rule, summary, evidence }) => (
      element('div', 'violation', element('p', '', rule === name ? summary : `${rule}: ${summary}`),
        ...evidence.map(([index, text]) => link(index, text)))
    )),
    ...more(unlisted),
    ...notes.map((note) => element('p', 'warning', note)),
  ]);
  byId('verdicts').replaceChildren(element('h2', '', 'Checks'), ...warnings, ...verdicts);
}

function showEvent(index) {
  if (index === null) {
    byId('event').replaceChildren(element('h2', '', 'Event'), element('p', 'quiet', 'Click the chart to pick an event.'));
    return;
  }
  const { text, time, line, causes, effects } = events[index];
  const list = (heading, indices) => (indices.length
    ? [element('h2', '', heading), ...indices.slice(0, MAX_LISTED).map((other) => link(other)), ...more(indices.length - MAX_LISTED)]
    : []);
  byId('event').replaceChildren(
    element('h2', '', `Event #${eventNumber(index)}`),
    element('p', 'code', text),
    element('p', 'quiet', `At ${formatTime(time)}, on ${line}. Events that are concurrent with it are faint.`),
    ...list('Its causes', causes),
    ...list('Its effects', effects),
  );
}

function showState(index) {
  if (index === null) return byId('state').replaceChildren();
  // The event's own lane first, and then as in the chart.
  const rank = (lane) => (lane === events[index].lane ? -1 : lanes[lane].top);
  const state = [...stateAfter(index)].sort(([one], [other]) => rank(one) - rank(other));
  const lines = state.slice(0, MAX_LANES).flatMap(([lane, places]) => [
    element('p', 'name', lanes[lane].title),
    ...[...places].sort().map(([place, members]) => {
      const names = members.slice(0, MAX_LISTED).map((span) => span.title).join(', ');
      const rest = members.length > MAX_LISTED ? ` and ${members.length - MAX_LISTED} more` : '';
      return element('p', '', element('span', 'quiet', `${place}: `), names + rest);
    }),
  ]);
  const calm = state.length ? [] : [element('p', 'quiet', 'Every queue, crowd and mailbox is empty.')];
  byId('state').replaceChildren(element('h2', '', 'State after it'), ...lines, ...calm, ...more(state.length - MAX_LANES));
}
