import { Resource } from "./resource.js";
export type CoderType = "MessageCompressor" | "MessageDecompressor" | "ByteDecompressor" | "Packer" | "Unpacker" | "SocketCompressor" | "SocketDecompressor";
export declare const STORE = 1;
export declare const TEXT = 2;
export declare const FINISH = 4;
export declare const NOTHING = 0;
export declare const GAVE_TEXT = 2;
export declare class Coder extends Resource {
}
