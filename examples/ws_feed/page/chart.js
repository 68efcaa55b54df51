/** @typedef {{ plain: number, deflate: number, tightwire: number }} Sizes For each kind of client. */
/** @typedef {Sizes & { time: number }} Sample Bytes a second, at a time in ms. */

export const WINDOW_MS = 30_000;
const MARGIN = { top: 10, right: 100, bottom: 24, left: 64 };
/** From the lowest line up. */
const SERIES = { tightwire: "tightwire", deflate: "Deflate", plain: "Plain" };
const LABEL_HEIGHT = 32;

/** @type {(bytes: number) => string} */
function formatBytes(bytes) {
  const power = Math.min(3, Math.floor(Math.log10(Math.max(1, Math.abs(bytes))) / 3));
  return `${Number((bytes / 1000 ** power).toPrecision(3))} ${["B", "kB", "MB", "GB"][power]}`;
}

/** A round step, four of which reach `highest`. @type {(highest: number) => number} */
function gridStep(highest) {
  const unit = 10 ** Math.floor(Math.log10(highest / 4));
  return unit * [1, 2, 2.5, 3, 4, 5, 7.5, 10].find((factor) => 4 * unit * factor >= highest);
}

/** A canvas cannot read a CSS variable. @type {(canvas: HTMLElement, name: string) => string} */
function colour(canvas, name) {
  canvas.style.color = `var(--${name})`;
  return getComputedStyle(canvas).color;
}

/** @type {(canvas: HTMLCanvasElement, samples: Sample[]) => void} */
export function draw(canvas, samples) {
  const { clientWidth: width, clientHeight: height } = canvas;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "12px system-ui, sans-serif", textBaseline: "middle" });

  const latest = samples.at(-1);
  const rates = samples.flatMap((sample) => Object.keys(SERIES).map((series) => sample[series]));
  const step = gridStep(Math.max(400, ...rates));
  const [left, right, floor] = [MARGIN.left, width - MARGIN.right, height - MARGIN.bottom];
  const x = (time) => right - ((latest.time - time) / WINDOW_MS) * (right - left);
  const y = (bytes) => floor - (bytes / (4 * step)) * (floor - MARGIN.top);
  const label = (text, ink, textAlign, ...place) => {
    Object.assign(pen, { fillStyle: colour(canvas, ink), textAlign });
    pen.fillText(text, ...place);
  };

  for (let line = 0; line <= 4; line++) {
    pen.fillStyle = colour(canvas, "line");
    pen.fillRect(left, Math.round(y(line * step)), right - left, 1);
    label(formatBytes(line * step), "faint", "right", left - 10, y(line * step));
  }
  for (let ago = 0; ago <= WINDOW_MS; ago += 10_000) {
    const text = ago ? `−${ago / 1000} s` : "now";
    label(text, "faint", "center", x(latest.time - ago), floor + 16);
  }

  let labelY = floor + LABEL_HEIGHT / 2;
  for (const [series, name] of Object.entries(SERIES)) {
    const ink = colour(canvas, series);
    Object.assign(pen, { strokeStyle: ink, fillStyle: ink, lineWidth: 2, lineJoin: "round" });
    pen.beginPath();
    for (const sample of samples) pen.lineTo(x(sample.time), y(sample[series]));
    pen.stroke();
    pen.lineTo(right, floor);
    pen.lineTo(x(samples[0].time), floor);
    pen.globalAlpha = 0.1;
    pen.fill();
    pen.globalAlpha = 1;
    // The labels keep apart even where the lines meet.
    labelY = Math.min(y(latest[series]) - 8, labelY - LABEL_HEIGHT);
    label(name, series, "left", right + 10, labelY);
    label(`${formatBytes(latest[series])}/s`, "ink", "left", right + 10, labelY + 15);
  }
}
