// Servers on npm's `ws`, and sockets that connect through it.

import assert from "node:assert/strict";
import { TightwireSocket } from "tightwire";
import { WebSocket, WebSocketServer } from "ws";
import { once } from "./conversation.js";

export const connect = (url, protocols, options) =>
  new TightwireSocket(url, protocols, { WebSocket, ...options });
export const echo = (socket) =>
  socket.on("message", (data, binary) => socket.send(data, { binary }));
/** Sent back as they are, payloads are a valid stream. */
export const COMPRESSES = { handleProtocols: () => "tightwire.v1" };

export async function serve(context, options, onConnection = echo) {
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0, ...options });
  server.on("connection", (socket, request) =>
    onConnection(
      socket.on("error", () => {}),
      request,
    ),
  );
  context.after(() => {
    for (const client of server.clients) client.terminate();
    server.close();
  });
  await new Promise((resolve) => server.on("listening", resolve));
  return `ws://127.0.0.1:${server.address().port}/`;
}

/** The types of the events until the close, and that event. */
export async function eventsOf(socket) {
  const seen = [];
  for (const type of ["open", "message", "error"]) {
    socket.addEventListener(type, ({ error }) => seen.push(error?.code ?? type));
  }
  const { code } = await once(socket, "close");
  assert.equal(socket.readyState, TightwireSocket.CLOSED);
  return [...seen, code];
}
