import { isBlob, isBytes, toBytes } from "../bytes.js";
import { TightwireError } from "../error.js";
import { init, isReady } from "../init.js";
import type { Options } from "../options.js";
import { checkClose, checkedProtocols, checkedUrl } from "./arguments.js";
import { type Closure, closeEvent, errorEvent, SocketEvents } from "./events.js";
import { type Connector, type SocketOptions, splitOptions } from "./inner.js";
import { agreement, count, Link, offer, type Stats } from "./link.js";
import { Outbox } from "./outbox.js";

type Sendable = string | ArrayBufferLike | ArrayBufferView | Blob;

const NEVER_OPENED: Closure = { code: 1006, reason: "", wasClean: false };
const INTERNAL_ERROR = 1011;
/** A page may not close with a status of the protocol's own, so 1007 becomes 4007. */
const TO_PRIVATE_STATUS = 3000;

/**
 * A WebSocket that compresses if the server speaks `tightwire.v1`, and is plain if it does not.
 * It calls `init` itself, and frees its memory when it closes.
 */
export class TightwireSocket extends SocketEvents implements WebSocket {
  readonly url: string;
  binaryType: BinaryType = "blob";
  readonly sent: Readonly<Stats> = { messages: 0, plainBytes: 0, wireBytes: 0 };
  readonly received: Readonly<Stats> = { messages: 0, plainBytes: 0, wireBytes: 0 };

  readonly #origin: string;
  readonly #outbox = new Outbox((error) => this.#fail(error));
  #inner: WebSocket | undefined;
  #link: Link | undefined;
  #state: WebSocket["readyState"] = this.CONNECTING;
  #agreement = { compressed: false, protocol: "" };
  #hasFailed = false;

  constructor(
    url: string | URL,
    protocols: string | Iterable<string> = [],
    options?: SocketOptions,
  ) {
    super();
    this.url = checkedUrl(url);
    this.#origin = new URL(this.url).origin;
    const own = checkedProtocols(protocols);
    this.#connect(own, ...splitOptions(options ?? {})).then(
      (closure) => this.#end(closure),
      (error: unknown) => {
        this.#state = this.CLOSED;
        this.#report(error);
        this.#end(NEVER_OPENED);
      },
    );
  }

  get readyState(): WebSocket["readyState"] {
    const isClosing = this.#state === this.OPEN && this.#inner?.readyState !== this.OPEN;
    return isClosing ? this.CLOSING : this.#state;
  }

  /** The application's own subprotocol. */
  get protocol(): string {
    return this.#agreement.protocol;
  }

  /** Whether the server has agreed to compress. */
  get compressed(): boolean {
    return this.#agreement.compressed;
  }

  get extensions(): string {
    return this.#inner?.extensions ?? "";
  }

  /** What has yet to go out, mostly counted as it is compressed. */
  get bufferedAmount(): number {
    return (this.#inner?.bufferedAmount ?? 0) + this.#outbox.length;
  }

  send(data: Sendable): void {
    this.#post(data, false);
  }

  /** Sends `data` uncompressed, with no trace in the shared state. Use it for a secret. */
  store(data: Sendable): void {
    this.#post(data, true);
  }

  close(code?: number, reason?: string): void {
    checkClose(code, reason);
    if (this.#state >= this.CLOSING) return;
    this.#state = this.CLOSING;
    const close = (): void => this.#inner?.close(code, reason);
    if (this.#outbox.isEmpty) close();
    else this.#outbox.add(0, close);
  }

  /** Runs the connection, and says how it ended. */
  async #connect(own: string[], connect: Connector, options: Options): Promise<Closure> {
    // Where the module cannot run, as under a strict content security policy, messages still can.
    if (!isReady()) await init().catch(() => {});
    if (isReady()) this.#link = new Link(options);
    let cause: unknown;
    // A server that does not know the subprotocol fails the handshake, and gets a plain one.
    for (const protocols of this.#link ? [offer(own), own] : [own]) {
      if (this.#state !== this.CONNECTING) break;
      const inner = connect(this.url, protocols);
      this.#inner = inner;
      inner.binaryType = "arraybuffer";
      let hasOpened = false;
      inner.onopen = (): void => {
        hasOpened = true;
        this.#open(inner.protocol);
      };
      inner.onmessage = (event: MessageEvent): void => this.#receive(event.data);
      inner.onerror = (event: Event & { error?: unknown }): void => {
        cause = event.error;
        if (hasOpened) this.#report(cause);
      };
      const closure = await new Promise<Closure>((resolve) => (inner.onclose = resolve));
      if (hasOpened) return closure;
    }
    throw cause;
  }

  #open(answer: string): void {
    this.#agreement = this.#link ? agreement(answer) : { compressed: false, protocol: answer };
    if (!this.compressed) this.#unlink();
    this.#state = this.OPEN;
    this.dispatchEvent(new Event("open"));
  }

  #receive(payload: string | ArrayBuffer): void {
    if (this.#state !== this.OPEN) return;
    let message: string | ArrayBuffer;
    try {
      message = this.#link?.decode(payload, this.received) ?? plain(payload, this.received);
    } catch (error) {
      this.#fail(error);
      return;
    }
    const wantsBlob = typeof message !== "string" && this.binaryType === "blob";
    const data = wantsBlob ? new Blob([message]) : message;
    this.dispatchEvent(new MessageEvent("message", { data, origin: this.#origin }));
  }

  #post(data: Sendable, isSecret: boolean): void {
    if (this.#state === this.CONNECTING) {
      throw new DOMException("the connection is not open yet", "InvalidStateError");
    }
    if (this.#state !== this.OPEN) return;
    if (isBlob(data)) {
      const read = async (): Promise<Uint8Array> => new Uint8Array(await data.arrayBuffer());
      this.#outbox.add(data.size, async () => this.#transmit(await read(), isSecret));
      return;
    }
    const message = isBytes(data) ? toBytes(data) : String(data);
    if (this.#outbox.isEmpty) {
      this.#transmit(message, isSecret);
      return;
    }
    // The caller may use its buffer again.
    const kept = typeof message === "string" ? message : new Uint8Array(message);
    this.#outbox.add(kept.length, () => this.#transmit(kept, isSecret));
  }

  #transmit(message: string | Uint8Array, isSecret: boolean): void {
    if (this.#inner?.readyState !== this.OPEN) return;
    const payload = this.#link?.encode(message, isSecret, this.sent) ?? plain(message, this.sent);
    this.#inner.send(payload as string | Uint8Array<ArrayBuffer>);
  }

  /** Closes the connection, because a message cannot be read or sent. */
  #fail(error: unknown): void {
    if (this.#state === this.CLOSED) return;
    this.#state = this.CLOSING;
    const known = error instanceof TightwireError ? error : undefined;
    const code = known?.closeCode ?? INTERNAL_ERROR;
    const reason = known?.closeReason;
    try {
      this.#inner?.close(code, reason);
    } catch {
      this.#inner?.close(code + TO_PRIVATE_STATUS, reason);
    }
    this.#unlink();
    this.#report(error);
  }

  #report(error: unknown): void {
    if (this.#hasFailed) return;
    this.#hasFailed = true;
    this.dispatchEvent(errorEvent(error));
  }

  #end(closure: Closure): void {
    this.#state = this.CLOSED;
    this.#unlink();
    this.dispatchEvent(closeEvent(closure));
  }

  #unlink(): void {
    this.#link?.free();
    this.#link = undefined;
  }
}

function plain<Message extends string | ArrayBuffer | Uint8Array>(
  message: Message,
  stats: Stats,
): Message {
  const { length } = toBytes(message);
  count(stats, length, length);
  return message;
}
