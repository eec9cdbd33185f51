//! Recipes, and the libraries behind them.
#![no_main]

libfuzzer_sys::fuzz_target!(
    // The libraries' panics are caught. One that is not still ends the run.
    init: std::panic::set_hook(Box::new(|_| {})),
    |bytes: &[u8]| kraftpack::fuzz::recipe(bytes)
);
