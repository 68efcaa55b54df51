// `acceptOnly` means the same to every reader.

import assert from "node:assert/strict";
import { once } from "node:events";
import { test } from "node:test";
import * as tightwire from "tightwire";
import { WebSocket, WebSocketServer } from "ws";
import { utf8 } from "./support.js";

const { compress, MessageCompressor, Packer, TightwireSocket } = tightwire;
await tightwire.init();

/** It shrinks in both codecs. An envelope that is stored names none. */
const MESSAGE = utf8("to be or not to be, ".repeat(20));

const bytesOf = async (stream) => new Uint8Array(await new Response(stream).arrayBuffer());

/** Sent back as it is, a payload is in the codec that the client wrote. */
async function throughAnEcho(algorithm, options) {
  const handleProtocols = (names) => [...names].at(-1);
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0, handleProtocols });
  server.on("connection", (peer) => peer.on("message", (data) => peer.send(data)));
  await once(server, "listening");
  const url = `ws://127.0.0.1:${server.address().port}/`;
  const socket = new TightwireSocket(url, [], { WebSocket, algorithm, ...options });
  socket.binaryType = "arraybuffer";
  try {
    return await new Promise((resolve, reject) => {
      socket.onopen = () => socket.send(MESSAGE);
      socket.onmessage = ({ data }) => resolve(new Uint8Array(data));
      socket.onerror = ({ error }) => reject(error);
    });
  } finally {
    socket.close();
    server.close();
  }
}

const READERS = {
  decompress: (algorithm, options) =>
    tightwire.decompress(compress(MESSAGE, { algorithm }), options),
  DecompressStream: (algorithm, options) => {
    const source = ReadableStream.from([compress(MESSAGE, { algorithm })]);
    return bytesOf(source.pipeThrough(new tightwire.DecompressStream(options)));
  },
  bodyOf: (algorithm, options) => {
    const headers = { "Content-Encoding": `tw-${algorithm}` };
    const response = new Response(compress(MESSAGE, { algorithm }), { headers });
    return bytesOf(tightwire.bodyOf(response, options));
  },
  MessageDecompressor: (algorithm, options) => {
    const wire = new MessageCompressor({ algorithm }).compress(MESSAGE);
    return new tightwire.MessageDecompressor(options).decompress(wire);
  },
  Unpacker: (algorithm, options) =>
    new tightwire.Unpacker(options).unpack(new Packer({ algorithm }).pack(MESSAGE)),
  TightwireSocket: throughAnEcho,
};

for (const [name, reader] of Object.entries(READERS)) {
  test(`${name} obeys acceptOnly`, async () => {
    const read = async (algorithm, acceptOnly) => reader(algorithm, { acceptOnly });
    for (const [algorithm, other] of [
      ["predict", "quick"],
      ["quick", "predict"],
    ]) {
      for (const list of [undefined, algorithm, [algorithm], [other, algorithm]]) {
        assert.deepEqual(await read(algorithm, list), MESSAGE);
      }
      for (const list of [other, [other], []]) {
        await assert.rejects(read(algorithm, list), { code: "not-accepted", algorithm });
      }
    }
    await assert.rejects(read("quick", ["zstd"]), { code: "unknown-algorithm", algorithm: "zstd" });
    await assert.rejects(read("quick", 3), { code: "invalid-option" });
  });
}
