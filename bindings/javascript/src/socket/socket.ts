import { byteLength, isBlob, isBytes, toBytes } from "../bytes.js";
import { TightwireError } from "../error.js";
import { init, isReady } from "../init.js";
import type { Options } from "../options.js";
import { checkClose, checkedProtocols, checkedUrl } from "./arguments.js";
import { awaitOpening } from "./attempt.js";
import { type Closure, closeEvent, errorEvent, messageEvent, SocketEvents } from "./events.js";
import * as handshake from "./handshake.js";
import { Inbox } from "./inbox.js";
import { type Connector, type SocketInit, type SocketOptions, splitOptions } from "./inner.js";
import { count, Link, type Stats } from "./link.js";
import { Outbox } from "./outbox.js";

type Sendable = string | ArrayBufferLike | ArrayBufferView | Blob;

const NEVER_OPENED: Closure = { code: 1006, reason: "", wasClean: false };
const INTERNAL_ERROR = 1011;
/** A page may not close with a status of the protocol's own, so 1007 becomes 4007. */
const TO_PRIVATE_STATUS = 3000;

/**
 * A WebSocket that compresses if the server speaks tightwire's subprotocol, and is a standard one if
 * it does not. It calls `init` itself, and frees its memory when it closes.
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
  #protocol = "";
  #isCompressed = false;
  /** Until the server greets, which it may do later if a proxy has answered for it. */
  #invitation: string | undefined;
  #hasFailed = false;

  constructor(
    url: string | URL,
    protocols: string | Iterable<string> | SocketInit = [],
    options?: SocketOptions,
  ) {
    super();
    this.url = checkedUrl(url);
    this.#origin = new URL(this.url).origin;
    const isInit = typeof protocols === "object" && !(Symbol.iterator in (protocols ?? []));
    const { protocols: names = [], ...given }: SocketInit = isInit
      ? { ...protocols, ...options }
      : { ...options, protocols: protocols as string[] };
    const own = checkedProtocols(names);
    this.#connect(own, ...splitOptions(given, isInit), given.maxPayload).catch((error: unknown) => {
      this.#state = this.CLOSED;
      this.#report(error);
      this.#end(NEVER_OPENED);
    });
  }

  get readyState(): WebSocket["readyState"] {
    const isClosing = this.#state === this.OPEN && this.#inner?.readyState !== this.OPEN;
    return isClosing ? this.CLOSING : this.#state;
  }

  /** The application's own subprotocol. */
  get protocol(): string {
    return this.#protocol;
  }

  /** Whether the server has agreed to tightwire's subprotocol. */
  get compressed(): boolean {
    return this.#isCompressed;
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

  async #connect(
    names: string[],
    connect: Connector,
    options: Options,
    maxPayload: unknown,
  ): Promise<void> {
    // Where the module cannot run, as under a strict content security policy, messages still can.
    if (!isReady()) await init().catch(() => {});
    const own = handshake.ownNames(names);
    const attempt = (invitation?: string): Promise<void> => {
      if (this.#state !== this.CONNECTING) return Promise.reject();
      const offered = invitation ? handshake.offer(invitation, own) : own;
      const inner = connect(this.url, offered);
      [this.#inner, this.#invitation, inner.binaryType] = [inner, invitation, "arraybuffer"];
      const onOpen = (greetedWith?: string): void => this.#open(inner, own, greetedWith);
      return awaitOpening(inner, { offered, own, invitation, onOpen });
    };
    if (isReady()) {
      this.#link = new Link(options, maxPayload);
      try {
        return await attempt(handshake.newInvitation());
      } catch (cause) {
        if (!handshake.mayBeTheOffersFault(cause, own)) throw cause;
        this.#unlink();
      }
    }
    return attempt();
  }

  #open(inner: WebSocket, own: string[], greetedWith: string | undefined): void {
    const inbox = new Inbox(inner);
    inner.onmessage = ({ data }: MessageEvent): unknown =>
      inbox.add(this.#receive(data), data.byteLength ?? data.length);
    // These wait for the messages that came before them.
    inner.onerror = ({ error }: Event & { error?: unknown }): unknown =>
      inbox.after(() => this.#report(error));
    inner.onclose = (closure: Closure): unknown => inbox.after(() => this.#end(closure));
    if (this.#state !== this.CONNECTING) return;

    this.#protocol = greetedWith ?? (own.length ? inner.protocol : "");
    if (greetedWith !== undefined) this.#greet();
    else if (this.#link && inner.protocol === handshake.V1) this.#compress();
    this.#state = this.OPEN;
    this.dispatchEvent(new Event("open"));
  }

  #greet(): void {
    this.#inner?.send(handshake.greeting(this.#invitation as string));
    this.#compress();
  }

  #compress(): void {
    [this.#isCompressed, this.#invitation] = [true, undefined];
  }

  /** Yields the bytes that it has handled, wherever it can pause. */
  *#receive(payload: string | ArrayBuffer): Generator<number, void> {
    if (this.#state !== this.OPEN) return;
    if (this.#invitation && handshake.readGreeting(this.#invitation, payload) !== undefined) {
      return this.#greet();
    }
    const link = this.#isCompressed ? this.#link : undefined;
    const { plainBytes } = this.received;
    let message: string | ArrayBuffer;
    try {
      message = link ? yield* link.decode(payload, this.received) : plain(payload, this.received);
    } catch (error) {
      return this.#fail(error);
    }
    if (this.#state !== this.OPEN) return;
    const wantsBlob = typeof message !== "string" && this.binaryType === "blob";
    const data = wantsBlob ? new Blob([message]) : message;
    this.dispatchEvent(messageEvent(data, this.#origin));
    if (link) yield this.received.plainBytes - plainBytes;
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
    const link = this.#isCompressed ? this.#link : undefined;
    const payload = link?.encode(message, isSecret, this.sent) ?? plain(message, this.sent);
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
  const length = byteLength(message);
  count(stats, length, length);
  return message;
}
