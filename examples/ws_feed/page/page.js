import { draw, formatBytes, WINDOW_MS } from "./chart.js";

const SAMPLE_MS = 250;
const RECONNECT_MS = 1000;
const ROWS = 8;

/** @type {(id: string, text: string) => void} */
const show = (id, text) => {
  document.getElementById(id).textContent = text;
};

/** Over all connections so far. */
const totals = { messages: 0, plain: 0, wire: 0 };
/** @type {{ plain: number, wire: number, data: string | ArrayBuffer }[]} */
const latest = [];
let isPaused = false;

/** @type {(Socket: typeof import("tightwire").TightwireSocket) => void} */
function connect(Socket) {
  const socket = new Socket("/feed");
  socket.binaryType = "arraybuffer";
  let before = { ...socket.received };
  socket.onopen = () => show("status", socket.compressed ? "Live, tightwire.v1" : "Live, plain");
  socket.onmessage = ({ data }) => {
    const plain = socket.received.plainBytes - before.plainBytes;
    const wire = socket.received.wireBytes - before.wireBytes;
    before = { ...socket.received };
    totals.messages += 1;
    totals.plain += plain;
    totals.wire += wire;
    if (latest.push({ plain, wire, data }) > ROWS) latest.shift();
  };
  socket.onclose = () => {
    show("status", "Reconnecting");
    setTimeout(connect, RECONNECT_MS, Socket);
  };
}

/** @type {() => void} */
function showMessages() {
  const rows = latest.toReversed().map(({ plain, wire, data }) => {
    const row = document.createElement("tr");
    const text = typeof data === "string" ? data.slice(0, 400) : "(binary)";
    for (const cell of [plain, wire, text]) row.insertCell().textContent = cell;
    return row;
  });
  document.getElementById("messages").replaceChildren(...rows);
}

/** Totals from the last second, and the rates that they gave. */
const readings = [{ time: performance.now(), ...totals }];
/** @type {import("./chart.js").Sample[]} */
const samples = [];

/** @type {() => void} */
function update() {
  const time = performance.now();
  const earlier = readings[0];
  if (readings.push({ time, ...totals }) > 1000 / SAMPLE_MS) readings.shift();
  const rate = (key) => ((totals[key] - earlier[key]) * 1000) / (time - earlier.time);
  const [messages, plain, wire] = ["messages", "plain", "wire"].map(rate);
  samples.push({ time, plain, wire });
  while (samples[0].time < time - WINDOW_MS) samples.shift();

  draw(document.querySelector("canvas"), samples);
  show("rate", Math.round(messages).toLocaleString("en"));
  show("saved", formatBytes(totals.plain - totals.wire));
  if (wire > 0) {
    show("ratio", `${(plain / wire).toFixed(1)}×`);
    show("each", `${Math.round(plain / messages)} → ${(wire / messages).toFixed(1)}`);
  }
  if (!isPaused) showMessages();
}

document.getElementById("pause").onclick = () => {
  isPaused = !isPaused;
  show("pause", isPaused ? "Resume" : "Pause");
};

const tightwire = await import("/tightwire.js").catch(() => undefined);
if (tightwire) {
  connect(tightwire.TightwireSocket);
  setInterval(update, SAMPLE_MS);
} else {
  show("status", "Not built");
  document.getElementById("unbuilt").hidden = false;
  document.querySelector("main").hidden = true;
}
