//! Starts each target's corpus in `fuzz/corpus` from the archives named on the command line.

use std::{fs, io};

// The instrumented library needs its runtime.
use libfuzzer_sys as _;

fn main() -> io::Result<()> {
    for (number, path) in std::env::args_os().skip(1).enumerate() {
        let archive = fs::read(path)?;
        let [streams, catalogs] = kraftpack::fuzz::seeds(&archive);
        let whole = vec![archive];
        for (target, seeds) in
            [("stream", &streams), ("catalog", &catalogs), ("records", &whole), ("extract", &whole)]
        {
            let folder = format!("{}/corpus/{target}", env!("CARGO_MANIFEST_DIR"));
            fs::create_dir_all(&folder)?;
            for (place, seed) in seeds.iter().enumerate() {
                fs::write(format!("{folder}/seed-{number}-{place}"), seed)?;
            }
        }
    }
    Ok(())
}
