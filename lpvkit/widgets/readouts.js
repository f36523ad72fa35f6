/* Reads what is typed beside a slider, before ipywidgets does. Each comment takes a whole line. */
/* Left alone, ipywidgets reads 1,5 as 1 and 85% as 85, and clips both without a word. */
if (!window.lpvReadouts) {
  window.lpvReadouts = true;
  for (const type of [`input`, `keydown`, `blur`, `pointerdown`]) {
    document.addEventListener(type, notice, true);
  }
}

function notice(event) {
  const readout = event.target;
  const controls = readout.closest?.(`.lpv-controls`);
  if (!controls) return;
  if (event.type == `pointerdown`) delete controls.dataset.remark;
  if (!readout.matches(`.widget-readout`)) return;
  if (event.type == `input`) {
    readout.lpvEdited = true;
    delete controls.dataset.remark;
  } else if (event.type == `blur`) {
    /* In JupyterLab, ipywidgets does not hear of this. So leaving an edit counts as Enter. */
    event.stopPropagation();
    const enter = new KeyboardEvent(`keydown`, {key: `Enter`, keyCode: 13, bubbles: true});
    if (readout.lpvEdited) readout.dispatchEvent(enter);
  } else if (event.key == `Enter`) {
    const typed = readout.textContent.trim();
    /* For a text with no number, ipywidgets keeps the value that it has. */
    readout.textContent = ``;
    if (readout.lpvEdited && typed) translate(typed, readout, controls);
    readout.lpvEdited = false;
  }
}

/* Put the plain number in the readout, or else say why the slider stays. */
function translate(typed, readout, controls) {
  const slider = readout.closest(`.widget-slider`);
  const label = slider.querySelector(`label`).textContent;
  const unit = label.match(/\(([^()]*)\)$/)?.[1] ?? ``;
  const percent = slider.matches(`.lpv-percent`);
  const figure = (value) => Number(value.toPrecision(6));
  const shown = (value) => (percent ? `${figure(100 * value)}%` : figure(value));
  const {min, max} = slider.querySelector(`.noUi-target`).noUiSlider.options.range;
  const [low, high] = slider.matches(`.lpv-log`) ? [10 ** min, 10 ** max] : [min, max];

  const numbers = meanings(typed, unit, label);
  if (percent && !typed.includes(`%`)) numbers.push(...numbers.map((number) => number / 100));
  const inRange = (number) => figure(low) <= figure(number) && figure(number) <= figure(high);
  const [value, other] = numbers.filter(inRange);
  const remark = (words) => (controls.dataset.remark = `${label} ${words}`);
  if (value === undefined) {
    remark(`takes a number from ${shown(low)} to ${shown(high)}, so “${typed}” changed nothing.`);
  } else if (other !== undefined) {
    remark(`stays as it was: type ${shown(value)} or ${shown(other)} for “${typed}”.`);
  } else {
    readout.textContent = value;
    setTimeout(() => {
      const taken = readout.textContent;
      if (shown(meanings(taken, ``, ``)[0] ?? value) != shown(value)) {
        remark(`moves in steps, so “${typed}” became ${taken}.`);
      }
    });
  }
}
