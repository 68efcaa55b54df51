#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| (tightwire_fuzz::target("shape_round_trip").check)(
    input
));
