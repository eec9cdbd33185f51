//! Reading tar and zip.
#![no_main]

use kraftpack::{CreateOptions, Foreign, Level, Settings, Writer};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let (mut options, mut settings) = (CreateOptions::default(), Settings::default());
    (options.level, settings.threads) = (Level::Fast, 1.try_into().ok());
    let mut writer = Writer::new(std::io::sink(), &options, &settings).expect("plain options");
    let foreign = Foreign::from_reader(std::io::Cursor::new(bytes.to_vec()));
    drop(foreign.and_then(|foreign| writer.add_foreign(foreign)).and_then(|()| writer.finish()));
});
