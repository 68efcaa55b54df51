// The demonstration, as its visitors meet it.

import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { test } from "node:test";
import { WebSocket } from "ws";
import { listen } from "../conversation.js";
import { events } from "../samples.js";
import { open, scratchFolder, startChromium, startExample } from "./support.js";

const LINES = [...events(700), "größer → 大 😀", ""];
const file = `${scratchFolder()}/lines.txt`;
writeFileSync(file, `${LINES.join("\r\n")}\n`);
const [address, browser] = [
  await startExample("ws_feed", "127.0.0.1:0", file),
  await startChromium(),
];

function assertFollowsFile(messages, count) {
  const start = LINES.indexOf(messages[0]);
  const expected = Array.from({ length: count }, (_, at) => LINES[(start + at) % LINES.length]);
  assert.deepEqual(messages, expected);
}

test("early, late, standard and plain subscribers get every line", async () => {
  const page = await open(browser, address);
  const subscribe = async ([count, after]) => {
    const { TightwireSocket } = await import("/tightwire.js");
    // The late ones join once the first has had so many messages.
    while ((globalThis.first?.received.messages ?? 0) < after) {
      await new Promise((resolve) => setTimeout(resolve));
    }
    const [socket, messages] = [new TightwireSocket("/feed"), []];
    globalThis.first ??= socket;
    socket.onmessage = ({ data }) => messages.push(data) === count && socket.close();
    await new Promise((resolve) => socket.addEventListener("close", resolve));
    return [messages, socket.received];
  };
  const visits = [
    [4000, 0],
    [2000, 1000],
    [1000, 1500],
    [1000, 2500],
  ];
  const url = `${address.replace("http", "ws")}/feed`;
  const standard = new WebSocket(url);
  const [plain, deflated, ...subscribers] = await Promise.all([
    listen(new WebSocket(url, { perMessageDeflate: false }), 3000),
    listen(standard, 3000),
    ...visits.map((visit) => page.evaluate(subscribe, visit)),
  ]);
  assertFollowsFile(plain, 3000);
  assertFollowsFile(deflated, 3000);
  assert.equal(standard.extensions, "permessage-deflate");
  for (const [index, [messages, { plainBytes, wireBytes }]] of subscribers.entries()) {
    assertFollowsFile(messages, visits[index][0]);
    assert.ok(wireBytes < plainBytes / 2);
  }
});

test("the page shows generated events, and what they save", async () => {
  const page = await open(browser, await startExample("ws_feed", "127.0.0.1:0"));
  await page.getByText("Live, tightwire").waitFor();
  await page.getByText('"type":"trade"').first().waitFor();
  assert.match(await page.textContent("header"), /generated events/);
  const ratio = (id) => Number.parseFloat(document.getElementById(id).textContent) > 1.2;
  for (const id of ["deflate-ratio", "ratio"]) await page.waitForFunction(ratio, id);
});

test("without the package, the page shows the feed over deflate", async () => {
  const page = await browser.newPage();
  await page.route("**/tightwire.js", (route) => route.fulfill({ status: 404 }));
  await page.goto(address);
  await page.getByText("npm run build").waitFor();
  await page.getByText("Live, deflate").waitFor();
  await page.getByText('"type":"trade"').first().waitFor();
});
