import assert from "node:assert/strict";
import { test } from "node:test";
import { setImmediate } from "node:timers/promises";
import * as tightwire from "tightwire";
import { awkward, events } from "./samples.js";
import { join, utf8 } from "./support.js";

const { bodyOf, CompressStream, compress, DecompressStream } = tightwire;
await tightwire.init();

/** All that comes out, and the error that ended it if any. */
async function collect(stream) {
  const chunks = [];
  try {
    for await (const chunk of stream) chunks.push(chunk);
    return [join(chunks)];
  } catch (error) {
    return [join(chunks), error.code];
  }
}

test("chunks of any kind pass through both streams", async () => {
  for (const chunks of [[], awkward()]) {
    const compressed = ReadableStream.from(chunks).pipeThrough(new CompressStream());
    const whole = join(chunks.map((chunk) => Buffer.from(chunk)));
    assert.deepEqual(await collect(compressed.pipeThrough(new DecompressStream())), [whole]);
  }
  assert.ok(new DecompressStream() instanceof TransformStream);
});

test("each chunk comes out before the next goes in", async () => {
  const { readable, writable } = new CompressStream({ algorithm: "quick" });
  const [writer, reader] = [
    writable.getWriter(),
    readable.pipeThrough(new DecompressStream()).getReader(),
  ];
  for (const event of events(20)) {
    writer.write(event);
    assert.deepEqual((await reader.read()).value, utf8(event));
  }
});

test("all that is good comes out before the error", async () => {
  const text = utf8(events(9000).join());
  for (const [tail, code] of [
    [[0xf7], "truncated"],
    [[1], "unknown-format"],
  ]) {
    const source = ReadableStream.from([join([compress(text), Uint8Array.from(tail)])]);
    assert.deepEqual(await collect(source.pipeThrough(new DecompressStream())), [text, code]);
  }
});

test("a bomb is decoded only as far as it is read", async () => {
  const bomb = compress(new Uint8Array(8 << 20), { algorithm: "quick" });
  const source = ReadableStream.from([bomb]);
  const reader = source.pipeThrough(new DecompressStream({ maxTotal: 1 << 20 })).getReader();
  // A stream decodes a block in each turn, so one that ran ahead would reach its limit.
  for (let turn = 0; turn < 200; turn++) await setImmediate();
  assert.equal((await reader.read()).value.length, 1 << 16);
  await reader.cancel();
});

test("cancelling reaches the source, its failure reaches the reader, and both free memory", async () => {
  const round = async (isCancelled) => {
    let controller;
    let cancel;
    const cancelled = new Promise((resolve) => {
      cancel = resolve;
    });
    const start = (given) => {
      controller = given;
    };
    const source = new ReadableStream({ start, cancel });
    const reader = source.pipeThrough(new CompressStream()).getReader();
    controller.enqueue("something");
    await reader.read();
    if (isCancelled) {
      await reader.cancel("enough");
      assert.equal(await cancelled, "enough");
    } else {
      controller.error(new Error("broken"));
      await assert.rejects(reader.read(), /broken/);
    }
  };
  const before = tightwire.memoryUsage();
  for (let count = 0; count < 100; count++) await round(count % 2 === 0);
  assert.ok(tightwire.memoryUsage() < before + (4 << 20));
});

test("a body is decoded only if its coding is ours", async () => {
  const headers = { "Content-Encoding": "tw-predict" };
  for (const [response, text] of [
    [new Response(compress("coded"), { headers }), "coded"],
    [new Response("plain"), "plain"],
    [new Response(null, { headers, status: 304 }), ""],
  ]) {
    assert.deepEqual(await collect(bodyOf(response)), [utf8(text)]);
  }
});

test("a writer may use its buffer again as soon as it has been taken", async () => {
  const [stream, buffer, written] = [new CompressStream(), new Uint8Array(200_000), []];
  const output = collect(stream.readable.pipeThrough(new DecompressStream()));
  const writer = stream.writable.getWriter();
  for (const byte of [1, 2, 3]) {
    written.push(buffer.fill(byte).slice());
    await writer.write(buffer);
  }
  await writer.close();
  assert.deepEqual(await output, [join(written)]);
});

test("one large chunk, or a backlog that is always ready, lets other tasks run", async () => {
  const zeros = new Uint8Array(4 << 20);
  const options = { algorithm: "quick" };
  for (const [chunks, stream] of [
    [[zeros], new CompressStream(options)],
    [[compress(zeros, options)], new DecompressStream()],
    [Array(16_000).fill("short"), new CompressStream(options)],
    [Array(16_000).fill(""), new CompressStream(options)],
  ]) {
    let isDone = false;
    let turns = 0;
    const output = collect(ReadableStream.from(chunks).pipeThrough(stream)).finally(() => {
      isDone = true;
    });
    for (; !isDone; turns++) await setImmediate();
    assert.equal((await output).length, 1);
    assert.ok(turns >= 30, `${turns} turns`);
  }
});

test("streams give way where there is no setImmediate, or no MessageChannel either", async () => {
  const zeros = new Uint8Array(300_000);
  const original = { setImmediate: globalThis.setImmediate, MessageChannel };
  try {
    for (const name of Object.keys(original)) {
      globalThis[name] = undefined;
      const stream = ReadableStream.from([zeros]).pipeThrough(new CompressStream());
      assert.deepEqual(await collect(stream), [compress(zeros)]);
    }
  } finally {
    Object.assign(globalThis, original);
  }
});
