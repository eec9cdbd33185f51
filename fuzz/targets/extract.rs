//! Extraction, which must write nothing beside its destination.
#![no_main]

use std::num::NonZeroUsize;

use kraftpack::{Archive, ExtractOptions, Settings};

libfuzzer_sys::fuzz_target!(init: kraftpack::fuzz::let_panics_unwind(), |bytes: &[u8]| {
    let (mut settings, mut options) = (Settings::default(), ExtractOptions::default());
    (settings.memory, settings.threads) = (Some(24 << 20), NonZeroUsize::new(1));
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("a.kpk");
    std::fs::write(&path, kraftpack::fuzz::resealed(bytes)).unwrap();
    (options.destination, options.max_size) = (folder.path().join("out"), Some(1 << 20));
    drop(Archive::open(&path, &settings).and_then(|archive| archive.extract(&options)));
    for beside in std::fs::read_dir(folder.path()).unwrap() {
        assert!([&path, &options.destination].contains(&&beside.unwrap().path()));
    }
});
