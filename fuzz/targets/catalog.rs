//! The catalog's parser.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| kraftpack::fuzz::catalog(bytes));
