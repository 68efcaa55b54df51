// One try at opening a connection.

import { GREETING_TIMEOUT_MS, readGreeting } from "./handshake.js";

/** What a try offers, and whom it tells of its outcome. */
export interface Attempt {
  offered: string[];
  /** The application's own names, and the invitation if that is on offer. */
  own: string[];
  invitation: string | undefined;
  /** Takes over the socket's handlers, before any further event. */
  onOpen(greetedWith?: string): void;
}

/** Resolves once `inner` is open and its answer can be trusted, and otherwise rejects. */
export function awaitOpening(inner: WebSocket, attempt: Attempt): Promise<void> {
  const { offered, own, invitation, onOpen } = attempt;
  return new Promise((resolve, reject) => {
    let timer: ReturnType<typeof setTimeout> | undefined;
    const succeed = (greetedWith?: string): void => {
      clearTimeout(timer);
      onOpen(greetedWith);
      resolve();
    };
    const fail = (event?: Event & { error?: unknown }): void => {
      clearTimeout(timer);
      inner.onopen = inner.onmessage = inner.onclose = null;
      // `ws` throws an error that has no handler.
      inner.onerror = (): void => {};
      if (inner.readyState === 1) inner.close();
      reject(event?.error);
    };
    // Node's own class fires no `close` after a failed handshake.
    inner.onerror = inner.onclose = fail;
    inner.onopen = (): void => {
      const answer = inner.protocol;
      // Firefox opens even if no name was answered, where the application's alone might have been.
      if (invitation && (answer ? !offered.includes(answer) : own.length)) fail();
      else if (invitation === answer) timer = setTimeout(fail, GREETING_TIMEOUT_MS);
      else succeed();
    };
    inner.onmessage = ({ data }: MessageEvent): void => {
      const chosen = readGreeting(invitation as string, data);
      // Where the server chose none of the names, the second try ends as it would without us.
      if (own.length ? own.includes(chosen as string) : chosen === "") succeed(chosen);
      else fail();
    };
  });
}
