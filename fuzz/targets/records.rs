//! Records of every kind, as a pipe, salvage and repair meet them.
#![no_main]

use std::io::Cursor;
use std::num::NonZeroUsize;

use kraftpack::{Archive, Settings, VerifyOptions};

libfuzzer_sys::fuzz_target!(init: kraftpack::fuzz::let_panics_unwind(), |bytes: &[u8]| {
    let mut settings = Settings::default();
    (settings.memory, settings.threads) = (Some(24 << 20), NonZeroUsize::new(1));
    let (bytes, folder) = (kraftpack::fuzz::resealed(bytes), tempfile::tempdir().unwrap());
    let path = folder.path().join("a.kpk");
    std::fs::write(&path, &bytes).unwrap();
    for archive in
        [Archive::from_reader(Cursor::new(bytes), &settings), Archive::salvage(&path, &settings)]
    {
        drop(archive.and_then(|archive| archive.verify(&VerifyOptions::default())));
    }
    drop(kraftpack::repair(&path, None, &settings));
});
