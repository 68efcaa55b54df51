// What the socket offers, when it tries again, and the hosts that it must work in.

import assert from "node:assert/strict";
import { execFile } from "node:child_process";
import { test } from "node:test";
import { promisify } from "node:util";
import { WebSocket } from "ws";
import { agreed, converse, once } from "./conversation.js";
import { connect, echo, eventsOf, serve } from "./servers.js";
import { PACKAGE } from "./support.js";

const offerOf = (request) => request.headers["sec-websocket-protocol"]?.split(",") ?? [];

/** Greets if it is invited, and then echoes. The client's payloads are a valid stream. */
function greetAndEcho(socket, request) {
  const invitation = offerOf(request).find((name) => name.startsWith("tightwire.v2."));
  const chosen = offerOf(request).includes("chat") ? "chat" : "";
  socket.send(`${invitation};${chosen}`);
  let isGreeted = false;
  socket.on("message", (data, binary) => {
    if (isGreeted) socket.send(data, { binary });
    isGreeted ||= `${data}` === `${invitation};`;
  });
}

test("it opens compressed once the server has greeted", async (context) => {
  const handleProtocols = (names) => [...names].find((name) => name.startsWith("tightwire.v2."));
  const url = await serve(context, { handleProtocols }, greetAndEcho);
  assert.deepEqual(await converse(connect(url)), agreed(true));
  assert.deepEqual(await converse(connect(url, ["other", "chat"])), agreed(true, "chat"));
});

test("told the first name by a proxy, it compresses after the greeting", async (context) => {
  const speakFirst = (peer, request) => {
    peer.send("ready");
    peer.once("message", () => greetAndEcho(peer, request));
  };
  const socket = connect(await serve(context, {}, speakFirst), "chat");
  assert.deepEqual([(await once(socket, "message")).data, socket.compressed], ["ready", false]);
  socket.send("plain");
  while (!socket.compressed) await new Promise(setImmediate);
  socket.send("hello");
  assert.deepEqual([(await once(socket, "message")).data, socket.protocol], ["hello", "chat"]);
  socket.close();
});

test("it reaches unchanged servers plainly, whatever they make of the offer", async (context) => {
  const onlyChat = (names) => names.has("chat") && "chat";
  const strict = ({ req }, done) => done(!`${offerOf(req)}`.includes("tightwire"), 400);
  const echoesAll = (names) => [...names].join();
  for (const options of [{}, { handleProtocols: onlyChat }, { verifyClient: strict }]) {
    const url = await serve(context, options);
    assert.deepEqual(await converse(connect(url)), agreed(false));
    assert.deepEqual(await converse(connect(url, ["chat", "other"])), agreed(false, "chat"));
  }
  for (const handleProtocols of [echoesAll, (names) => [...names].at(-1)]) {
    const url = await serve(context, { handleProtocols });
    assert.deepEqual(await converse(connect(url, "chat")), agreed(false, "chat"));
  }
});

test("each name is sent once, and only some refusals get a second try", async (context) => {
  for (const [status, own, tries] of [
    [400, ["chat", "token.SECRET"], 2],
    [403, [], 2],
    [401, [], 1],
    [429, ["token.SECRET"], 1],
    [503, [], 1],
    ["never", [], 1],
  ]) {
    const offers = [];
    const verifyClient = ({ req }, done) => {
      offers.push(offerOf(req));
      if (status === "never") context.after(() => req.socket.destroy());
      else done(false, status);
    };
    const options = status === "never" ? { handshakeTimeout: 1000 } : {};
    const socket = connect(await serve(context, { verifyClient }), own, options);
    assert.deepEqual(await eventsOf(socket), ["error", 1006]);
    assert.deepEqual(offers.slice(1), Array(tries - 1).fill(own), `${status}`);
    assert.equal(`${offers[0]}`.split("SECRET").length, `${own}`.split("SECRET").length);
  }
});

test("where a socket opens with no name answered, the own names are tried alone", async (context) => {
  // Firefox does so. `ws` fails instead, unless it does not know that it made an offer.
  class Lenient extends WebSocket {
    constructor(url, names) {
      super(url, names.length > 1 ? [] : names);
    }
  }
  const socket = connect(await serve(context, {}), "chat", { WebSocket: Lenient });
  assert.deepEqual(await converse(socket), agreed(false, "chat"));
});

/** What `converse` gives in a new Node with `flags`, which runs `prelude` before the import. */
async function inNewNode(flags, prelude, url, argumentList) {
  const script = `
    const ws = (await import("node:module")).createRequire(process.cwd() + "/")("ws");
    const { converse } = await import("./test/conversation.js");
    ${prelude};
    const { TightwireSocket } = await import("tightwire");
    console.log(JSON.stringify(await converse(new TightwireSocket("${url}", ${argumentList}))));`;
  const parameters = [...flags, "--input-type=module", "--eval", script];
  const { stdout } = await promisify(execFile)(process.execPath, parameters, { cwd: PACKAGE });
  return JSON.parse(stdout);
}

test("over Node's own class it tries again, and passes its options on", async (context) => {
  const verifyClient = ({ req }) => req.headers.token === "yes";
  const url = await serve(context, { handleProtocols: () => false, verifyClient }, echo);
  const flags = ["--experimental-websocket"];
  for (const argumentList of [
    '{ headers: { token: "yes" } }',
    '[], { headers: { token: "yes" } }',
  ]) {
    const { missing, errors } = await inNewNode(flags, "", url, argumentList);
    assert.deepEqual([missing, errors], [0, 0]);
  }
});

test("without WebAssembly, or the globals that jsdom lacks, it talks plainly", async (context) => {
  const url = await serve(context, {});
  // jsdom's class takes only a list as its second argument. Node's `MessageEvent` is loaded first,
  // while the globals that it needs are still there.
  const standard = `void MessageEvent; globalThis.WebSocket = function (url, names) { return new ws(url, [...names]); }`;
  const absent = "TextEncoder TextDecoder TransformStream DecompressionStream".split(" ");
  for (const [flags, prelude, argumentList] of [
    [["--jitless"], "", "[], { WebSocket: ws }"],
    [[], [standard, ...absent.map((name) => `delete globalThis.${name}`)].join(";"), "[]"],
  ]) {
    assert.deepEqual(await inNewNode(flags, prelude, url, argumentList), agreed(false));
  }
});
