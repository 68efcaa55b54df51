// Chromium and Node against an axum server.

import assert from "node:assert/strict";
import { cpSync, writeFileSync } from "node:fs";
import { test } from "node:test";
import { bodyOf, init, TightwireSocket } from "tightwire";
import { WebSocket } from "ws";
import { agreed, converse } from "../conversation.js";
import { events } from "../samples.js";
import { GOLDEN, PACKAGE } from "../support.js";
import { open, scratchFolder, startChromium, startPeer } from "./support.js";

const folder = scratchFolder();
const BODY = events(5000).join("\n");
for (const file of [
  "dist/tightwire.js",
  "dist/shape.js",
  "test/conversation.js",
  "test/samples.js",
]) {
  cpSync(PACKAGE + file, `${folder}/${file.split("/")[1]}`);
}
cpSync(`${GOLDEN}/v1/trained.model`, `${folder}/trained.model`);
writeFileSync(`${folder}/events.txt`, BODY);
writeFileSync(`${folder}/index.html`, "<!doctype html>");
writeFileSync(
  `${folder}/strict.html`,
  `<!doctype html><meta http-equiv="Content-Security-Policy" content="script-src 'self'">
  <script type="module" src="strict.js"></script>`,
);
writeFileSync(
  `${folder}/strict.js`,
  `import { TightwireSocket } from "./tightwire.js";
  import { converse } from "./conversation.js";
  window.outcome = converse(new TightwireSocket("/echo"));`,
);
const [address, browser] = [await startPeer(folder), await startChromium()];
const page = await open(browser, address);

for (const [route, protocols, algorithm, compressed] of [
  ["/echo", [], "predict", true],
  ["/echo", ["other", "chat"], "quick", true],
  ["/echo/quick", [], "predict", true],
  ["/echo/shape", [], "shape", true],
  ["/echo/model", [], "predict", true],
  ["/unchanged", [], "predict", false],
  ["/unchanged", ["chat"], "predict", false],
]) {
  test(`Chromium talks to ${route} in ${algorithm}, offering [${protocols}]`, async () => {
    const inPage = async ([route, protocols, algorithm]) => {
      const script = algorithm === "shape" ? "/shape.js" : "/tightwire.js";
      const { init, Model, TightwireSocket } = await import(script);
      const { converse } = await import("/conversation.js");
      const file = await (await fetch("/trained.model")).arrayBuffer();
      const model = route.endsWith("model") ? await init().then(() => new Model(file)) : undefined;
      return converse(new TightwireSocket(route, protocols, { algorithm, model }));
    };
    const outcome = await page.evaluate(inPage, [route, protocols, algorithm]);
    assert.deepEqual(outcome, agreed(compressed, protocols.at(-1)));
  });
}

test("Chromium names a codec that it lacks, and closes with a code that a page may use", async () => {
  const outcome = await page.evaluate(async () => {
    const { TightwireSocket } = await import("/tightwire.js");
    const { once } = await import("/conversation.js");
    const socket = new TightwireSocket("/echo/zstd");
    socket.onopen = () => socket.send("hello");
    const [{ error }, closed] = await Promise.all([once(socket, "error"), once(socket, "close")]);
    return [error.algorithm, closed.code, closed instanceof CloseEvent];
  });
  assert.deepEqual(outcome, ["zstd", 4003, true]);
});

test("in the standard class's place, it behaves as that does", async () => {
  const observe = async (replaces) => {
    const { once } = await import("/conversation.js");
    if (replaces) window.WebSocket = (await import("/tightwire.js")).TightwireSocket;
    document.head.innerHTML = '<base href="/echo/">';
    const seen = [];
    const refused = new WebSocket("/nowhere");
    refused.onerror = () => seen.push(refused.readyState);
    seen.push((await once(refused, "close")).code);

    const socket = new WebSocket("quick", [], { ignored: true });
    socket.addEventListener("open", () => seen.push("listener"));
    socket.onopen = () => seen.push("handler");
    await once(socket, "open");
    const frame = document.body.appendChild(document.createElement("iframe"));
    socket.send(new frame.contentWindow.Blob(["from a frame"]));
    seen.push(socket.url, await (await once(socket, "message")).data.text());
    socket.close("1000");
    return [...seen, socket.readyState === WebSocket.CLOSING, (await once(socket, "close")).code];
  };
  const inNewPage = async (replaces) => (await open(browser, address)).evaluate(observe, replaces);
  assert.deepEqual(await inNewPage(true), await inNewPage(false));
});

test("a page that may not run WebAssembly talks plainly", async () => {
  const strict = await open(browser, `${address}/strict.html`);
  assert.deepEqual(await strict.evaluate(() => window.outcome), agreed(false));
});

test("Chromium reads a tw- body, and each event of a stream as it comes", async () => {
  const outcome = await page.evaluate(async () => {
    const { bodyOf, DecompressStream, init } = await import("/tightwire.js");
    await init();
    const [file, live] = await Promise.all(
      ["/body/events.txt", "/events"].map((path) => fetch(`${path}?coding=tw-predict`)),
    );
    const text = await new Response(bodyOf(file)).text();
    const decoded = live.body.pipeThrough(new DecompressStream());
    let events = "";
    for await (const piece of decoded.pipeThrough(new TextDecoderStream())) {
      events += piece;
      if (events.endsWith("second\n\n")) break;
    }
    return [file.headers.get("Content-Encoding"), text, events];
  });
  assert.deepEqual(outcome, ["tw-predict", BODY, "data: first\n\ndata: second\n\n"]);
});

test("Node talks compressed, and ws plainly, on the same route", async () => {
  const url = `${address.replace("http", "ws")}/echo`;
  assert.deepEqual(await converse(new TightwireSocket(url, [], { WebSocket })), agreed(true));
  const plain = new WebSocket(url, ["chat"]);
  const { missing, wrong, code, protocol } = await converse(plain);
  assert.deepEqual([missing, wrong, code, protocol], [0, 0, 1000, "chat"]);
});

test("Node asks for a tw- body, and reads it", async () => {
  await init();
  const headers = { "Accept-Encoding": "tw-predict" };
  const response = await fetch(`${address}/body/events.txt`, { headers });
  assert.equal(response.headers.get("Content-Encoding"), "tw-predict");
  assert.equal(await new Response(bodyOf(response)).text(), BODY);
});
