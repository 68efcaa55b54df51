// @grpc/grpc-js, which knows nothing of tightwire, against tonic with the crate's layers.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { createInterface } from "node:readline";
import { test } from "node:test";
import { promisify } from "node:util";
import grpc from "@grpc/grpc-js";
import { GOLDEN } from "../support.js";
import { example, startExample } from "./support.js";

const MODEL = `${GOLDEN}/v1/trained.model`;
const LINES = Array.from({ length: 1000 }, (_, id) => `{"type":"trade","id":${id},"side":"buy"}`);
/** A call of the method that is asked for, and then one of each kind with a thousand lines. */
const MESSAGES_IN_A_ROUND = 1 + 1 + 1000 + 1 + 1000;

const method = (name, requestStream, responseStream) => ({
  path: `/test.Echo/${name}`,
  requestStream,
  responseStream,
  requestSerialize: Buffer.from,
  requestDeserialize: String,
  responseSerialize: Buffer.from,
  responseDeserialize: String,
});
const ECHO = {
  unary: method("Unary", false, false),
  join: method("Join", true, false),
  split: method("Split", false, true),
  chat: method("Chat", true, true),
};
const [program, ourServer] = [example("grpc_peer"), await startExample("grpc_peer", MODEL)];

/** The address of a grpc-js server, and the messages that its handlers have been given. */
async function serve(context, onMessage = () => {}) {
  const [server, handled] = [new grpc.Server(), []];
  const logged = (message) => {
    handled.push(message);
    onMessage(message);
    return message;
  };
  server.addService(ECHO, {
    unary: (call, reply) => reply(null, logged(call.request)),
    join(call, reply) {
      const lines = [];
      call.on("data", (line) => lines.push(logged(line)));
      call.on("end", () => reply(null, lines.join("\n")));
    },
    split(call) {
      for (const line of logged(call.request).split("\n")) call.write(line);
      call.end();
    },
    chat: (call) => call.on("data", (line) => call.write(logged(line))).on("end", () => call.end()),
  });
  const bind = promisify(server.bindAsync.bind(server));
  const port = await bind("127.0.0.1:0", grpc.ServerCredentials.createInsecure());
  context.after(() => server.forceShutdown());
  return [`127.0.0.1:${port}`, handled];
}

/** Gives a function that has our client make calls, and returns the line that it prints. */
function ourClient(context) {
  const child = spawn(program, [MODEL, "call"], { stdio: ["pipe", "pipe", "inherit"] });
  context.after(() => child.kill());
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]();
  const call = async (...words) => {
    child.stdin.write(`${words.join(" ")}\n`);
    const { value } = await lines.next();
    assert.ok(value, "a call has failed");
    return value;
  };
  return Object.assign(call, { sendSecondMessage: () => child.stdin.write("\n") });
}

test("grpc-js calls our server", async (context) => {
  const Client = grpc.makeGenericClientConstructor(ECHO);
  const direct = { "grpc.enable_http_proxy": 0 };
  const client = new Client(ourServer, grpc.credentials.createInsecure(), direct);
  context.after(() => client.close());
  assert.equal(await promisify(client.unary.bind(client))(LINES[0]), LINES[0]);
  assert.deepEqual(await client.split(LINES.join("\n")).toArray(), LINES);
  const chat = client.chat();
  for (const line of LINES) chat.write(line);
  assert.deepEqual(await chat.end().toArray(), LINES);
});

for (const first of ["Unary", "Join", "Split", "Chat"]) {
  test(`our client starts with ${first} on grpc-js`, async (context) => {
    const [address, handled] = await serve(context);
    assert.equal(await ourClient(context)(address, first), "0 0");
    assert.equal(handled.length, MESSAGES_IN_A_ROUND);
  });

  test(`grpc-js takes our server's place before ${first}`, async (context) => {
    const [[address, handled], call] = [await serve(context), ourClient(context)];
    await call(ourServer, "Unary");
    await call(address, first);
    assert.equal(handled.length, MESSAGES_IN_A_ROUND);
  });
}

test("a message that is too short to shrink is not handled twice", async (context) => {
  const call = ourClient(context);
  const [address, handled] = await serve(context, (message) => {
    if (message === "pay 5") call.sendSecondMessage();
  });
  await call(ourServer, "Unary");
  await call(address, "pay");
  assert.deepEqual(handled, ["pay 5", "note ".repeat(100)]);
});
