import type { Bytes } from "./bytes.js";
import { engine } from "./init.js";
import { Resource } from "./resource.js";

/**
 * What typical messages look like. When both sides hold it, even the first message is compressed as
 * if thousands had gone before. Whatever already uses a model goes on working after it is freed.
 */
export class Model extends Resource {
  /** The hash of the model's content, in hex. */
  readonly id: string;

  /** @param file What `tightwire train` wrote. */
  constructor(file: Bytes) {
    super(engine().call(engine().exports.load_model, file));
    this.id = engine().text();
  }
}
