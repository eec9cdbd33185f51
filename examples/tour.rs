//! Packs a folder and a note from memory, lists the archive, and reads the note's end back.
//!
//! ```sh
//! cargo run --example tour -- src
//! ```

use std::io::{Read, Seek, SeekFrom};

use kraftpack::{Archive, CreateOptions, Level, Metadata, Settings, WalkOptions, Writer, escape};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = std::env::args_os().nth(1).ok_or("name a folder to pack")?;
    let scratch = tempfile::tempdir()?;
    let (path, settings) = (scratch.path().join("tour.kpk"), Settings::default());

    let mut options = CreateOptions::default();
    options.level = Level::Fast;
    let mut writer = Writer::create(&path, &options, &settings)?;
    writer.add_paths([folder], &WalkOptions::default())?;
    writer.add_file("NOTE", Metadata::default(), &b"packed by the tour"[..])?;
    for notice in writer.finish()?.notices {
        eprintln!("{notice}");
    }

    let archive = Archive::open(&path, &settings)?;
    for entry in archive.entries()? {
        let entry = entry?;
        println!("{:>10} {:>10}  {}", entry.size(), entry.packed(), escape(entry.path()));
    }

    let (mut note, mut end) = (archive.read(&archive.entry("NOTE")?), String::new());
    note.seek(SeekFrom::End(-4))?;
    note.read_to_string(&mut end)?;
    println!("The note ends in {end:?}.");
    Ok(())
}
