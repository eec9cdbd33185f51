//! The public API, as another crate sees it.

use std::io::{Cursor, Read, Seek, SeekFrom};

use kraftpack::{
    Archive, CreateOptions, Entry, EntryReader, Error, ErrorKind, Metadata, Password, Settings,
    Writer,
};

fn packed(options: &CreateOptions, content: &[u8]) -> Archive {
    let (mut bytes, settings) = (Vec::new(), Settings::default());
    let mut writer = Writer::new(&mut bytes, options, &settings).unwrap();
    writer.add_file("d/f", Metadata::default(), content).unwrap();
    assert!(writer.finish().unwrap().is_complete());
    Archive::from_reader(Cursor::new(bytes), &settings).unwrap()
}

#[test]
fn threads_share_an_archive_and_seek_anywhere() {
    fn can_move<T: Send>() {}
    let _ = (can_move::<Writer>, can_move::<EntryReader>, can_move::<Entry>, can_move::<Error>);

    let content = Vec::from_iter((0..40_000u32).flat_map(|n| (n * n).to_le_bytes()));
    let mut options = CreateOptions::default();
    options.block_size = Some(10_000);
    let archive = packed(&options, &content);
    let read_about = |seed| {
        let mut reader = archive.read(&archive.entry("d/f").unwrap());
        let mut rng = fastrand::Rng::with_seed(seed);
        for _ in 0..50 {
            let (start, mut bytes) = (rng.usize(..=content.len()), Vec::new());
            reader.seek(SeekFrom::End(start as i64 - content.len() as i64)).unwrap();
            reader.by_ref().take(15_000).read_to_end(&mut bytes).unwrap();
            assert!(bytes == content[start..content.len().min(start + 15_000)]);
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(|| read_about(1));
        read_about(2);
    });
}

#[test]
fn errors_tell_their_kind() {
    let mut options = CreateOptions::default();
    options.password = Some(Password::new("right"));
    let archive = packed(&options, b"secret");
    assert_eq!(
        archive.unlock(&Password::new("wrong")).unwrap_err().kind(),
        ErrorKind::WrongPassword
    );
    assert_eq!(archive.entries().unwrap_err().kind(), ErrorKind::PasswordNeeded);
    archive.unlock(&Password::new("right")).unwrap();
    assert_eq!(archive.select(["d"]).unwrap().count(), 1);
    assert_eq!(archive.entry("d/g").unwrap_err().kind(), ErrorKind::NotFound);
    let stranger = Archive::open(file!(), &Settings::default()).unwrap_err();
    assert_eq!(
        (stranger.kind(), stranger.path()),
        (ErrorKind::NotAnArchive, Some(file!().as_ref()))
    );
}

#[test]
fn an_unfinished_writer_leaves_nothing() {
    let folder = tempfile::tempdir().unwrap();
    let (options, settings) = (CreateOptions::default(), Settings::default());
    let mut writer = Writer::create(folder.path().join("a.kpk"), &options, &settings).unwrap();
    writer.add_file("f", Metadata::default(), &b"content"[..]).unwrap();
    drop(writer);
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}
