import { type Bytes, type Data, type Output } from "./bytes.js";
import { Coder } from "./coder.js";
import type { Options } from "./options.js";
export declare class MessageCompressor extends Coder {
    constructor(options?: Options);
    compress(message: Data): Output;
    store(message: Data): Output;
    finish(): Output;
}
export declare class ChunkReader extends Coder {
    finish(): void;
}
export declare class MessageDecompressor extends ChunkReader {
    constructor(options?: Options);
    decompress(chunk?: Bytes): Output | undefined;
}
