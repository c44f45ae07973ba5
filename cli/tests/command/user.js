// What a user can do on the page, and see there.

const find = (name, word) => events.findIndex(({ text }) => text.startsWith(name) && text.includes(word));
const text = (id) => byId(id).innerText.trim().split(/\n+/).join('|');

function at(x, y) {
  const { left, top } = canvas.getBoundingClientRect();
  return { clientX: left + x, clientY: top + y, bubbles: true, cancelable: true };
}

const point = (kind, x, y) => canvas.dispatchEvent(new PointerEvent(kind, at(x, y)));
const press = (target, key) => target.dispatchEvent(new KeyboardEvent('keydown', { key, bubbles: true }));
const wheel = (x, deltaY) => canvas.dispatchEvent(new WheelEvent('wheel', { ...at(x, 99), deltaY, ctrlKey: true }));

function click(index) {
  ['pointermove', 'pointerdown', 'pointerup'].forEach((kind) => point(kind, xOf(index), yOf(index)));
}

function dragBy(across) {
  point('pointerdown', 200, 99);
  ['pointermove', 'pointerup'].forEach((kind) => point(kind, 200 + across, 99));
}

function type(query) {
  byId('search').value = query;
  byId('search').dispatchEvent(new Event('input'));
  press(byId('search'), 'Enter');
}

/** The name of the palette's nearest colour. */
function colourAt(x, y) {
  const pixel = pen.getImageData(x, y, 1, 1).data;
  const distance = (name) => Math.hypot(...[0, 1, 2].map((part) => (
    pixel[part] - parseInt(palette[name].substr(1 + 2 * part, 2), 16)
  )));
  return Object.keys(palette).sort((one, other) => distance(one) - distance(other))[0];
}

function report(steps) {
  const script = Object.assign(document.createElement('script'), { type: 'text/plain' });
  const errors = [];
  window.onerror = (message) => errors.push(message);
  try {
    const seen = steps();
    draw();
    script.textContent = JSON.stringify(errors.length ? errors : seen).replaceAll('<', '\\u003c');
  } catch (error) {
    script.textContent = JSON.stringify(error.stack);
  }
  document.body.append(script);
}
