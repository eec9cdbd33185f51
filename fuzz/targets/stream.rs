//! Every codec's and filter's decoder.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| kraftpack::fuzz::stream(bytes));
