import type { Bytes, Data, Output } from "./bytes.js";
import { Coder, STORE } from "./coder.js";
import { engine } from "./init.js";
import type { Options } from "./options.js";

/** Packs each message in an envelope that decodes by itself. Short ones need a model to shrink. */
export class Packer extends Coder {
  constructor(options: Options = {}) {
    super("Packer", options);
  }

  /** An envelope of `message`, at most 6 bytes longer than that. */
  pack(message: Data): Output {
    return this.convert(message);
  }

  /** An envelope of `message` uncompressed. Use it for a secret. */
  store(message: Data): Output {
    return this.convert(message, STORE);
  }
}

/** Opens envelopes. Each stands alone, so a bad one does not affect the next. */
export class Unpacker extends Coder {
  constructor(options: Options = {}) {
    super("Unpacker", options);
  }

  unpack(envelope: Bytes): Output {
    this.run(envelope);
    return this.engine.pooledOutput();
  }
}

/** Whether `payload` starts as an envelope does. Text never does, but other binary data may. */
export function isEnvelope(payload: Data): boolean {
  return engine().call(engine().exports.is_envelope, payload) === 1;
}
