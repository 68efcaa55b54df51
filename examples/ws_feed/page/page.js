import { draw, WINDOW_MS } from "./chart.js";

const RECONNECT_MS = 1000;
/** Rates are taken over this many of the server's reports, which is a second. */
const REPORTS_IN_A_RATE = 4;
const ROWS = 8;

/** @type {(id: string, text: string) => void} */
const show = (id, text) => {
  document.getElementById(id).textContent = text;
};

let messageCount = 0;
/** @type {(string | ArrayBuffer)[]} */
const latest = [];
let isPaused = false;

/** @type {(Socket: typeof WebSocket) => void} */
function readFeed(Socket) {
  const socket = new Socket("/feed");
  socket.binaryType = "arraybuffer";
  socket.onopen = () => {
    const standard = socket.extensions.includes("deflate") ? "deflate" : "plain";
    show("status", `Live, ${socket.compressed ? "tightwire" : standard}`);
  };
  socket.onmessage = ({ data }) => {
    messageCount += 1;
    if (latest.push(data) > ROWS) latest.shift();
  };
  socket.onclose = () => {
    show("status", "Reconnecting");
    setTimeout(readFeed, RECONNECT_MS, Socket);
  };
}

/** @type {() => void} */
function showMessages() {
  const rows = latest.toReversed().map((data) => {
    const row = document.createElement("tr");
    const text = typeof data === "string" ? data.slice(0, 400) : "(binary)";
    for (const cell of [new Blob([data]).size, text]) row.insertCell().textContent = cell;
    return row;
  });
  document.getElementById("messages").replaceChildren(...rows);
}

/** @type {import("./chart.js").Sample[]} */
const samples = [];

/** @typedef {import("./chart.js").Sample & { messages: number }} Totals */
/** @type {(earlier: Totals, now: Totals) => void} */
function showRates(earlier, now) {
  const rate = (key) => ((now[key] - earlier[key]) * 1000) / (now.time - earlier.time);
  const [plain, deflate, tightwire] = ["plain", "deflate", "tightwire"].map(rate);
  const messages = rate("messages");
  samples.push({ time: now.time, plain, deflate, tightwire });
  while (samples[0].time < now.time - WINDOW_MS) samples.shift();

  draw(document.querySelector("canvas"), samples);
  show("rate", Math.round(messages).toLocaleString("en"));
  if (Math.min(messages, deflate, tightwire) > 0) {
    show("deflate-ratio", `${(plain / deflate).toFixed(1)}× smaller`);
    show("ratio", `${(deflate / tightwire).toFixed(1)}× smaller`);
    const each = [plain, deflate, tightwire].map((bytes) => Math.round(bytes / messages));
    show("each", each.join(" → "));
  }
}

/** @type {() => void} */
function readSizes() {
  const [socket, reports] = [new WebSocket("/sizes"), []];
  socket.onmessage = ({ data }) => {
    const totals = { ...JSON.parse(data), messages: messageCount, time: performance.now() };
    if (reports[0]?.time < totals.time) showRates(reports[0], totals);
    if (reports.push(totals) > REPORTS_IN_A_RATE) reports.shift();
    if (!isPaused) showMessages();
  };
  socket.onclose = () => setTimeout(readSizes, RECONNECT_MS);
}

document.getElementById("pause").onclick = () => {
  isPaused = !isPaused;
  show("pause", isPaused ? "Resume" : "Pause");
};

const tightwire = await import("/tightwire.js").catch(() => undefined);
document.getElementById("unbuilt").hidden = tightwire !== undefined;
readFeed(tightwire?.TightwireSocket ?? WebSocket);
readSizes();
