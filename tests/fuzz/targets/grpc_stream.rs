#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| (tightwire_fuzz::target("grpc_stream").check)(input));
