// Chromium and npm's `ws`, unchanged, against the crate's permessage-deflate and event streams.

import assert from "node:assert/strict";
import { execFile, execFileSync } from "node:child_process";
import { once } from "node:events";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:https";
import { test } from "node:test";
import { promisify } from "node:util";
import { WebSocket, WebSocketServer } from "ws";
import { converse } from "../conversation.js";
import { awkward, events } from "../samples.js";
import { PACKAGE } from "../support.js";
import { example, open, scratchFolder, startChromium, startExample, startPeer } from "./support.js";

const folder = scratchFolder();
for (const file of ["conversation.js", "samples.js"]) {
  cpSync(`${PACKAGE}test/${file}`, `${folder}/${file}`);
}
writeFileSync(`${folder}/index.html`, "<!doctype html>");
const [echoUrl, site] = [await startExample("ws_echo", "127.0.0.1:0"), await startPeer(folder)];
const page = await open(await startChromium(), site);

const PARAMETERS = [
  { threshold: 0 },
  { serverNoContextTakeover: true, clientNoContextTakeover: true },
  { threshold: 0, serverMaxWindowBits: 9, clientMaxWindowBits: 10 },
];

function assertVerified({ missing, wrong, errors, code }, extensions) {
  assert.deepEqual([missing, wrong, errors, code], [0, 0, 0, 1000]);
  assert.match(extensions, /^permessage-deflate/);
}

test("Chromium as a client", async () => {
  const inPage = async (url) => {
    const { converse } = await import("/conversation.js");
    const socket = new WebSocket(url);
    return [await converse(socket), socket.extensions];
  };
  assertVerified(...(await page.evaluate(inPage, echoUrl)));
});

for (const perMessageDeflate of PARAMETERS) {
  test(`ws as a client, with ${JSON.stringify(perMessageDeflate)}`, async () => {
    const socket = new WebSocket(echoUrl, { perMessageDeflate });
    assertVerified(await converse(socket), socket.extensions);
  });
}

/** A certificate for localhost, and the file of its authority. */
function certificate() {
  const make = (name, ...more) => {
    const files = ["-keyout", `${name}.key`, "-out", `${name}.pem`, "-subj", `/CN=${name}`];
    const request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", ...files, ...more];
    execFileSync("openssl", request, { cwd: folder, stdio: "ignore" });
  };
  const extensions = ["subjectAltName=IP:127.0.0.1", "basicConstraints=CA:FALSE"];
  make("root");
  const signed = ["-CA", "root.pem", "-CAkey", "root.key"];
  make("leaf", ...signed, ...extensions.flatMap((each) => ["-addext", each]));
  const [key, cert] = ["key", "pem"].map((type) => readFileSync(`${folder}/leaf.${type}`));
  return [{ key, cert }, `${folder}/root.pem`];
}

test("ws as a server that speaks first, over TLS", async (context) => {
  const [identity, root] = certificate();
  for (const perMessageDeflate of PARAMETERS) {
    const server = createServer(identity).listen(0, "127.0.0.1");
    context.after(() => server.close());
    const [messages, echoes] = [awkward(), []];
    new WebSocketServer({ server, perMessageDeflate }).on("connection", (socket) => {
      for (const message of messages) socket.send(message);
      socket.on("message", (data, isBinary) => {
        echoes.push(isBinary ? new Uint8Array(data) : `${data}`);
        if (echoes.length === messages.length) socket.close();
      });
    });
    await once(server, "listening");
    const url = `wss://127.0.0.1:${server.address().port}/`;
    const visit = (env) => promisify(execFile)(example("ws_echo_client"), [url], { env });
    assert.match((await visit({ SSL_CERT_FILE: root })).stdout, /^Deflate: /);
    assert.deepEqual(echoes, messages);
    await assert.rejects(visit({ SSL_CERT_FILE: `${folder}/leaf.pem` }), /certificate/);
  }
});

test("an EventSource in Chromium gets each event as it is sent, in gzip", async () => {
  const messages = ["", " spaced", "two\nlines", "größer → 大", ...events(300)];
  const inPage = async (messages) => {
    const { once } = await import("/conversation.js");
    const [sources, received] = [[], []];
    for (const [index, body] of messages.entries()) {
      if (index % 100 === 0) {
        sources.push(new EventSource("/broadcast"));
        await once(sources.at(-1), "open");
      }
      const arrivals = sources.map((source) => once(source, "message"));
      await fetch("/broadcast", { method: "POST", body });
      received.push(...new Set((await Promise.all(arrivals)).map(({ data }) => data)));
    }
    return [received, (await fetch("/broadcast")).headers.get("Content-Encoding")];
  };
  assert.deepEqual(await page.evaluate(inPage, messages), [messages, "gzip"]);
});
