#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| (tightwire_fuzz::target("or_plain").check)(input));
