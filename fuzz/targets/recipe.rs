//! Recipes, and the libraries behind them.
#![no_main]

use kraftpack::fuzz;

libfuzzer_sys::fuzz_target!(init: fuzz::let_panics_unwind(), |bytes: &[u8]| fuzz::recipe(bytes));
