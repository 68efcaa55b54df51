import type { Bytes, Data, Output } from "./bytes.js";
import { Coder } from "./coder.js";
import type { Options } from "./options.js";
export declare class Packer extends Coder {
    constructor(options?: Options);
    pack(message: Data): Output;
    store(message: Data): Output;
}
export declare class Unpacker extends Coder {
    constructor(options?: Options);
    unpack(envelope: Bytes): Output;
}
export declare function isEnvelope(payload: Data): boolean;
