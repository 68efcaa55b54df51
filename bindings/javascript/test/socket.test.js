// Against servers on npm's `ws`. Those in peers/ are against Rust, and in a browser.

import assert from "node:assert/strict";
import { test } from "node:test";
import { init, MessageCompressor, Model, memoryUsage, TightwireSocket } from "tightwire";
import { WebSocket } from "ws";
import { agreed, converse, listen, once } from "./conversation.js";
import { COMPRESSES, connect, echo, eventsOf, serve } from "./servers.js";
import { golden, records } from "./support.js";

test("it loads the module itself, and keeps order and kind", async (context) => {
  const url = await serve(context, COMPRESSES);
  assert.deepEqual(await converse(connect(url)), agreed(true));
  assert.deepEqual(await converse(connect(url, [], { algorithm: "quick" })), agreed(true));
});

test("it reads the golden payloads", async (context) => {
  await init();
  const models = [new Model(golden("v1/trained.model"))];
  const expected = records(golden("v1/messages"));
  for (const name of ["predict", "predict+trained", "quick-16k-unchecked"]) {
    const url = await serve(context, COMPRESSES, (socket) => {
      for (const payload of records(golden(`websocket/${name}.payloads`))) socket.send(payload);
    });
    const messages = await listen(connect(url, [], { models }), expected.length);
    const bytes = await Promise.all(messages.map((each) => new Blob([each]).arrayBuffer()));
    assert.deepEqual(
      bytes.map((buffer) => new Uint8Array(buffer)),
      expected,
    );
  }
});

test("bad input gives one error, a close code, and no further message", async (context) => {
  const [good, next] = records(golden("websocket/predict.payloads"));
  for (const [bad, options, ...ending] of [
    [next.with(-1, 0), {}, "corrupt", 1007],
    ["text", {}, "corrupt", 1003],
    [records(golden("websocket/predict+trained.payloads"))[0], {}, "missing-model", 1003],
    [next, { maxTotal: 100 }, "limit-exceeded", 1009],
  ]) {
    const url = await serve(context, COMPRESSES, (socket) => {
      for (const payload of [good, bad, good]) socket.send(payload);
    });
    assert.deepEqual(await eventsOf(connect(url, [], options)), ["open", "message", ...ending]);
  }
});

test("a close reason tells nothing of this build", async (context) => {
  const [predict] = records(golden("websocket/predict.payloads"));
  const zstdHeader = golden("v1/zstd.stream").subarray(0, 9);
  for (const [payload, expected] of [
    [predict, "the codec predict is not accepted"],
    [Uint8Array.of(8, ...zstdHeader), "the codec zstd is not accepted"],
    [Uint8Array.of(8, 0xf7, 0x54, 0x57, 9), "stream version 9 is not accepted"],
  ]) {
    const url = await serve(context, COMPRESSES, (socket) => socket.send(payload));
    // The server's answer repeats the close frame that it got.
    const { code, reason } = await once(connect(url, [], { acceptOnly: "quick" }), "close");
    assert.deepEqual([code, reason], [1003, expected]);
  }
});

test("what was sent before a close arrives, though its buffer is used again", async (context) => {
  const arrived = [];
  const url = await serve(context, {}, (socket) =>
    socket.on("message", (data) => arrived.push(`${data}`)),
  );
  const socket = connect(url);
  await once(socket, "open");
  const buffer = Buffer.from("second");
  socket.send(new Blob(["first"]));
  socket.send(buffer);
  buffer.fill(0);
  socket.send(3);
  assert.equal(socket.bufferedAmount, 12);
  socket.close(3000);
  socket.send("too late");
  assert.equal(socket.readyState, socket.CLOSING);
  assert.deepEqual([await eventsOf(socket), arrived], [[3000], ["first", "second", "3"]]);
});

test("a secret travels as it is, and an oversized message changes nothing", async (context) => {
  const socket = connect(await serve(context, COMPRESSES), [], { maxMessage: 500 });
  await once(socket, "open");
  assert.throws(() => socket.send("a".repeat(501)), { limit: "maxMessage" });
  socket.store("a".repeat(500));
  assert.deepEqual(socket.sent, { messages: 1, plainBytes: 500, wireBytes: 512 });
  assert.deepEqual(await listen(socket, 1), ["a".repeat(500)]);
});

test("it fails as the standard class does", async (context) => {
  const url = await serve(context, COMPRESSES);
  for (const [bad, protocols] of [
    ["ftp://127.0.0.1"],
    [`${url}#part`],
    [url, ["a", "a"]],
    [url, "a b"],
  ]) {
    assert.throws(() => connect(bad, protocols), { name: "SyntaxError" });
  }
  const abandoned = connect(url);
  assert.throws(() => abandoned.send("early"), { name: "InvalidStateError" });
  assert.throws(() => abandoned.close(1001), { name: "InvalidAccessError" });
  abandoned.close();
  assert.deepEqual(await eventsOf(abandoned), ["error", 1006]);
  assert.deepEqual(await eventsOf(connect(url, [], { memory: 1 })), ["invalid-option", 1006]);
  const refusing = await serve(context, { verifyClient: () => false });
  assert.deepEqual(await eventsOf(connect(refusing)), ["error", 1006]);
});

test("memory is freed on close, by either side", async (context) => {
  const url = await serve(context, COMPRESSES, (socket) =>
    echo(socket).on("message", () => socket.terminate()),
  );
  const [before, sockets] = [memoryUsage(), []];
  while (sockets.length < 50) {
    const socket = connect(url);
    socket.onopen = () => socket.send("hello, hello, hello");
    socket.onmessage = () => sockets.length % 2 && socket.close();
    sockets.push(socket);
    await once(socket, "close");
  }
  assert.ok(memoryUsage() < before + (4 << 20));
});

test("options that are not ours go to the class that connects", async (context) => {
  const url = await serve(context, { verifyClient: ({ req }) => req.headers.token === "yes" });
  assert.deepEqual(await converse(connect(url, [], { headers: { token: "yes" } })), agreed(false));
});

test("options may come second, as Node takes them", async (context) => {
  const url = await serve(context, { verifyClient: ({ req }) => req.headers.token === "yes" });
  const init = { WebSocket, protocols: ["chat"], headers: { token: "yes" } };
  assert.deepEqual(await converse(new TightwireSocket(url, init)), agreed(false, "chat"));
});

/** The payload of a stream that holds only `length` letters. */
async function payloadOf(length) {
  await init();
  const frames = new MessageCompressor({ algorithm: "quick" }).compress(Buffer.alloc(length, "a"));
  return Buffer.concat([Buffer.of(0x0b), frames]);
}

test("the limit that ws was given holds for what a message decodes to", async (context) => {
  const payload = await payloadOf(5000);
  const url = await serve(context, COMPRESSES, (socket) => socket.send(payload));
  const events = await eventsOf(connect(url, [], { maxPayload: 4999 }));
  assert.deepEqual(events, ["open", "limit-exceeded", 1009]);
});

test("the event loop runs inside long messages, and the close comes after them", async (context) => {
  const payload = await payloadOf(4 << 20);
  const url = await serve(context, COMPRESSES, (socket) => {
    for (let count = 0; count < 3; count++) socket.send(payload);
    socket.close(3000);
  });
  const [socket, turnsAt] = [connect(url), []];
  let [turns, isOpen] = [0, true];
  const turn = () => isOpen && ++turns && setImmediate(turn);
  socket.onopen = turn;
  socket.onmessage = ({ data }) => turnsAt.push(data.size === 4 << 20 && turns);
  assert.deepEqual(await eventsOf(socket), ["open", "message", "message", "message", 3000]);
  isOpen = false;
  assert.ok(turnsAt[1] - turnsAt[0] > 30 && turnsAt[2] - turnsAt[1] > 30, `${turnsAt}`);
});
