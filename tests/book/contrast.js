// The visible texts of a page that miss WCAG AA, each with its ratio and an example.
() => {
  const canvas = new OffscreenCanvas(1, 1).getContext("2d", { willReadFrequently: true });
  const known = new Map();

  // The relative luminance of some CSS colours, painted one over another on white.
  function luminance(layers) {
    const name = layers.join(" ");
    if (!known.has(name)) {
      for (const [colour, opacity] of [["white", 1], ...layers]) {
        canvas.fillStyle = colour;
        canvas.globalAlpha = opacity;
        canvas.fillRect(0, 0, 1, 1);
      }
      const linear = (c) => (c <= 0.04045 ? c / 12.92 : ((c + 0.055) / 1.055) ** 2.4);
      const [r, g, b] = [...canvas.getImageData(0, 0, 1, 1).data].map((c) => linear(c / 255));
      known.set(name, 0.2126 * r + 0.7152 * g + 0.0722 * b);
    }
    return known.get(name);
  }

  function* texts() {
    for (const element of document.querySelectorAll("article *, #search-results *")) {
      if (!element.checkVisibility({ visibilityProperty: true }) || element.closest(".headerlink")) {
        continue;
      }
      const own = [...element.childNodes].filter((node) => node.nodeType === Node.TEXT_NODE);
      const words = own.map((node) => node.data).join("").trim();
      if (words || element.matches("select, input:not([type]), mjx-container")) {
        yield [element, getComputedStyle(element), words];
      }
      for (const pseudo of element.matches("h3, p, div, summary") ? ["::before", "::after"] : []) {
        const style = getComputedStyle(element, pseudo);
        if (/^".*\w/.test(style.content)) {
          yield [element, style, style.content];
        }
      }
    }
  }

  const faults = {};
  for (const [element, style, words] of texts()) {
    const ground = [];
    let opacity = 1;
    for (let part = element; part; part = part.parentElement) {
      ground.unshift([getComputedStyle(part).backgroundColor, 1]);
      opacity *= getComputedStyle(part).opacity;
    }
    const pair = [luminance(ground), luminance([...ground, [style.color, opacity]])];
    const ratio = (Math.max(...pair) + 0.05) / (Math.min(...pair) + 0.05);
    const large = parseFloat(style.fontSize) >= (style.fontWeight >= 700 ? 18.67 : 24);
    if (ratio < (large ? 3 : 4.5)) {
      faults[`${element.localName}.${element.className} ${ratio.toFixed(2)}`] = words.slice(0, 40);
    }
  }
  return faults;
}
