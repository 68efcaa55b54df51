// Runs in Node and in pages.

import { awkward } from "./samples.js";

export const once = (target, type) =>
  new Promise((resolve) => target.addEventListener(type, resolve, { once: true }));

const isSame = (sent, received) =>
  typeof sent === "string"
    ? sent === received
    : received instanceof ArrayBuffer && new Uint8Array(received).join() === sent.join();

/** Sends an echo server binary in every form between strings, and verifies all that comes back. */
export async function converse(socket) {
  const messages = awkward();
  const forms = [
    (bytes) => new Blob([bytes]),
    (bytes) => bytes.slice().buffer,
    (bytes) => new DataView(Uint8Array.from([9, ...bytes]).buffer, 1),
  ];
  let [verified, wrong, errors] = [0, 0, 0];
  socket.binaryType = "arraybuffer";
  socket.onerror = () => errors++;
  socket.onopen = () => {
    for (const [index, message] of messages.entries()) {
      socket.send(typeof message === "string" ? message : forms[index % 3](message));
    }
  };
  socket.onmessage = ({ data }) => {
    if (!isSame(messages[verified++], data)) wrong++;
    if (verified === messages.length) socket.close(1000, "done");
  };
  const { code, wasClean } = await once(socket, "close");
  const { compressed, protocol } = socket;
  return {
    missing: messages.length - verified,
    wrong,
    errors,
    code,
    wasClean,
    compressed,
    protocol,
  };
}

/** What `converse` gives if all goes well. */
export function agreed(compressed, protocol = "") {
  return { missing: 0, wrong: 0, errors: 0, code: 1000, wasClean: true, compressed, protocol };
}

/** The first `count` messages of a feed. */
export async function listen(socket, count) {
  const messages = [];
  socket.addEventListener("message", ({ data }) => {
    if (messages.length < count && messages.push(data) === count) socket.close();
  });
  await once(socket, "close");
  return messages;
}
