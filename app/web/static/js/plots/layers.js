// Draws boundaries, intervals and the stop on a canvas, and the same marks in a legend.

const DASHES = { dashed: [6, 4], dotted: [1.5, 3.5] };

export const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
export const font = (size, weight = 400) => `${weight} ${size}px ${getComputedStyle(document.body).fontFamily}`;

/** `place` turns [x, y] into pixels, of which `ratio` make one of the page's. */
export function drawLayer(context, { kind, tone, paths }, place, ratio) {
  context.save();
  context.strokeStyle = context.fillStyle = colour(tone);
  context.lineWidth = ratio * ({ bars: 5, marks: 3, dashed: 1.25 }[kind] ?? 1.75);
  context.globalAlpha = { band: 0.17, bars: 0.4 }[kind] ?? 1;
  context.setLineDash((DASHES[kind] ?? []).map((length) => length * ratio));
  for (const path of paths) {
    context.beginPath();
    for (const [x, y] of path.map(place)) {
      if (kind === "stop") context.arc(x, y, 4.5 * ratio, 0, 2 * Math.PI);
      else if (kind === "marks") tick(context, x, y, 7 * ratio);
      else context.lineTo(x, y);
    }
    if (kind === "band" || kind === "stop") context.fill();
    else context.stroke();
  }
  context.restore();
}

function tick(context, x, y, reach) {
  context.moveTo(x - reach, y);
  context.lineTo(x + reach, y);
}

export const SAMPLE = { width: 20, height: 12 };

/** A layer's mark for a legend, with its top left corner at (left, top). */
export function drawSample(context, { kind, tone }, left, top, ratio) {
  const centre = [[10, 6]];
  const shapes = { band: [[0, 0], [20, 0], [20, 12], [0, 12]], bars: [[10, 0], [10, 12]], marks: centre, stop: centre };
  const paths = [shapes[kind] ?? [[0, 6], [20, 6]]];
  drawLayer(context, { kind, tone, paths }, ([x, y]) => [left + x * ratio, top + y * ratio], ratio);
}
